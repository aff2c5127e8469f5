import json

import numpy as np
import pyarrow as pa
import pytest
from logged import ACTIONS, ENDS, EPISODES, LABELS, LENGTHS, OBSERVATIONS, check
from pyarrow import parquet
from scipy.io import savemat

import ioc_gym as ioc


@pytest.mark.parametrize("version", [2, 3])
def test_lerobot(tmp_path, version):
    frames = np.concatenate([np.arange(n) for n in LENGTHS])
    table = pa.table(
        {
            "observation.images.top": [{"bytes": b"\x89PNG", "path": "a.png"}] * len(frames),
            "observation.state": pa.array(list(OBSERVATIONS), pa.list_(pa.float64(), 2)),
            "action": list(ACTIONS),
            "timestamp": frames / 30,
            "frame_index": frames,
            "episode_index": LABELS,
            "next.done": ENDS,
            "index": np.arange(len(frames)),
            "task_index": 0 * frames,
        }
    )
    name, files = ("episode_{:06}", LABELS) if version == 2 else ("file-{:03}", LABELS // 5)
    for number in np.unique(files):
        (folder := tmp_path / f"data/chunk-{number // 2:03}").mkdir(parents=True, exist_ok=True)
        last = folder / f"{name.format(number)}.parquet"
        parquet.write_table(table.filter(files == number), last)
    (tmp_path / "meta").mkdir()
    (tmp_path / "meta/info.json").write_text(json.dumps({"total_episodes": 12}))
    parquet.write_table(pa.table({"task": ["push"]}), tmp_path / "meta/tasks.parquet")
    check(demos := ioc.load_demonstrations(tmp_path))
    assert demos.notes == ("Not used: 'observation.images.top', 'index', 'task_index'.",)
    last.unlink()
    assert "counts 12 episodes" in ioc.load_demonstrations(tmp_path).notes[0]


def write_episode(stem, kind, seen, done):
    if kind == "npz":
        np.savez(stem, obs=seen, acts=done)
    elif kind == "mat":
        savemat(f"{stem}.mat", {"x": seen, "u": done})
    elif kind == "csv":
        rows = np.c_[seen[:-1], done]
        np.savetxt(f"{stem}.csv", rows, delimiter=",", header="obs_0,obs_1,action", comments="")
    else:
        prefix = f"{stem}_" if kind == "npy" else f"{stem}/"
        if kind == "subfolder":
            stem.mkdir()
        np.save(f"{prefix}obs", seen)
        np.save(f"{prefix}actions", done)


@pytest.mark.parametrize("kinds", ["npz", "csv", "npy", "subfolder", "mat csv npz subfolder"])
def test_a_file_an_episode(tmp_path, kinds):
    kinds = kinds.split()
    for i, episode in enumerate(EPISODES):
        write_episode(tmp_path / f"run{i}", kinds[i % len(kinds)], *episode)
    (tmp_path / "plots").mkdir()
    for name in ("README", ".DS_Store", "._run1.npz", "metadata.json", "plots/1.png", "run2.mp4"):
        (tmp_path / name).write_text("{}")
    check(ioc.load_demonstrations(tmp_path))


def test_a_list_keeps_its_order(tmp_path):
    for name, episode in zip("cab", EPISODES, strict=False):
        write_episode(tmp_path / name, "npz", *episode)
    check(ioc.load_demonstrations([tmp_path / f"{name}.npz" for name in "cab"]), episodes=3)


@pytest.mark.parametrize("size", [0, 200])
def test_a_damaged_episode_is_named_and_a_stranger_is_noted(tmp_path, size):
    for i, episode in enumerate(EPISODES):
        write_episode(tmp_path / f"run{i}", "npz", *episode)
    (tmp_path / "seeds.txt").write_text("none\n")
    assert "'seeds.txt'" in ioc.load_demonstrations(tmp_path).notes[-1]
    (tmp_path / "run7.npz").write_bytes((tmp_path / "run7.npz").read_bytes()[:size])
    with pytest.raises(ioc.InputError, match=r"run7\.npz"):
        ioc.load_demonstrations(tmp_path)


@pytest.mark.parametrize(
    ("seen", "done", "order"),
    [("obs", "act", 1), ("a", "b", 1), ("expert_states", "expert_actions", -1), ("X", "U", -1)],
)
def test_a_pair_of_npy_files(tmp_path, seen, done, order):
    paths = [tmp_path / f"{seen}.npy", tmp_path / f"{done}.npy"]
    np.save(paths[0], OBSERVATIONS)
    np.save(paths[1], ACTIONS)
    demos = ioc.load_demonstrations(paths[::order])
    np.testing.assert_array_equal(demos.observations, OBSERVATIONS)
    np.testing.assert_array_equal(demos.actions, ACTIONS)
    with pytest.raises(ioc.InputError, match=r"one array.*Pass both files"):
        ioc.load_demonstrations(paths[0])


def test_a_folder_of_npy_files(tmp_path):
    for name, array in {"obs": OBSERVATIONS, "actions": ACTIONS, "episode_index": LABELS}.items():
        np.save(tmp_path / name, array)
    check(ioc.load_demonstrations(tmp_path))
    (tmp_path / "episode_index.npy").write_bytes((tmp_path / "episode_index.npy").read_bytes()[:-1])
    with pytest.raises(ioc.InputError, match=r"episode_index\.npy.*damaged"):
        ioc.load_demonstrations(tmp_path)


def test_our_own_files_are_joined_as_they_were_saved(tmp_path):
    """The last action of a foreign log would pass for padding here."""
    actions = np.r_[ACTIONS[:29], [[0.0]]]
    for name in ("1.npz", "2.npz"):
        ioc.Demonstrations(OBSERVATIONS[:30], actions, [30]).save(tmp_path / name)
    demos = ioc.load_demonstrations(tmp_path)
    assert (demos.episode_lengths.tolist(), demos.notes) == ([30, 30], ())
