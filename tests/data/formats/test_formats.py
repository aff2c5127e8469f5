import io
import pickle
import sys
import zipfile
from pathlib import Path

import gymnasium as gym
import h5py
import numpy as np
import pyarrow as pa
import pytest
from numpy.lib import format as npy
from pyarrow import feather, parquet

import ioc_gym as ioc

RNG = np.random.default_rng(0)
LENGTHS = [3, 1, 4, 2, 5, 2, 3, 2, 6, 2, 3, 4]  # Over ten, so that names must sort as numbers.
EPISODES = [(RNG.normal(size=(n + 1, 2)), RNG.normal(size=(n, 1))) for n in LENGTHS]
OBSERVATIONS = np.concatenate([o[:-1] for o, _ in EPISODES])
FOLLOWING = np.concatenate([o[1:] for o, _ in EPISODES])
ACTIONS, FINALS = np.concatenate([a for _, a in EPISODES]), np.array([o[-1] for o, _ in EPISODES])
LABELS = np.repeat(np.arange(len(LENGTHS)), LENGTHS)
ENDS = np.r_[np.diff(LABELS) > 0, True]


def check(demos, finals):
    np.testing.assert_array_equal(demos.observations, OBSERVATIONS)
    np.testing.assert_array_equal(demos.actions, ACTIONS)
    assert demos.episode_lengths.tolist() == LENGTHS
    if finals:
        np.testing.assert_array_equal(demos.final_observations, FINALS)


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("a pickle was opened",)


@pytest.mark.parametrize(
    ("arrays", "finals"),
    [
        (
            {
                "obs": np.concatenate([o for o, _ in EPISODES]),
                "acts": ACTIONS,
                "indices": np.cumsum(LENGTHS)[:-1],
                "infos": np.array([Bomb()]),
            },
            True,
        ),
        ({"obs": OBSERVATIONS, "actions": ACTIONS, "episode_starts": np.roll(ENDS, 1)}, False),
        ({"States": OBSERVATIONS, "U": ACTIONS[:, 0], "episode": LABELS}, False),
        ({"obs": OBSERVATIONS, "acts": ACTIONS, "next_obs": FOLLOWING}, True),
    ],
    ids=["imitation", "stable-baselines", "plain", "transitions"],
)
def test_npz(tmp_path, arrays, finals):
    with (path := tmp_path / "misnamed.csv").open("wb") as file:
        np.savez_compressed(file, **arrays)
    check(ioc.load_demonstrations(path), finals)


@pytest.mark.parametrize("extra", [0, 1])
def test_npz_with_an_axis_of_episodes(tmp_path, extra):
    observations, actions = RNG.normal(size=(4, 5 + extra, 2)), RNG.normal(size=(4, 5))
    np.savez(tmp_path / "d.npz", observations=observations, actions=actions)
    demos = ioc.load_demonstrations(tmp_path / "d.npz")
    assert demos.episode_lengths.tolist() == [5] * 4
    np.testing.assert_array_equal(demos.observations[5:10], observations[1, :5])


def test_our_own_format(tmp_path):
    old = ioc.load_demonstrations(Path(__file__).parents[2] / "fixtures/demonstrations_v1.npz")
    assert old.observations.tolist() == [[1, 2], [3, 4], [5, 6]]
    assert (old.actions.ravel().tolist(), old.episode_lengths.tolist()) == ([0.5, 1.5, 2.5], [2, 1])
    np.testing.assert_array_equal(old.final_observations, [[7, 8], [np.nan] * 2])
    assert old.notes == ("A note.",)
    ioc.Demonstrations.of(EPISODES).save(tmp_path / "d")
    check(ioc.load_demonstrations(tmp_path / "d"), finals=True)
    np.savez(tmp_path / "new.npz", ioc_gym_version=2)
    with pytest.raises(ValueError, match=r"version 2.*Upgrade"):
        ioc.load_demonstrations(tmp_path / "new.npz")


@pytest.mark.parametrize("optional", [False, True])
def test_d4rl(tmp_path, optional):
    with h5py.File(tmp_path / "d.hdf5", "w") as file:
        file["observations"], file["actions"] = OBSERVATIONS, ACTIONS
        file["terminals"] = ENDS & (LABELS % 2 == 0) if optional else ENDS
        if optional:
            file["timeouts"], file["next_observations"] = ENDS & (LABELS % 2 == 1), FOLLOWING
    check(ioc.load_demonstrations(tmp_path / "d.hdf5"), finals=optional)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("storage", ["hdf5", "arrow", "parquet"])
@pytest.mark.parametrize("keyed", [False, True], ids=["arrays", "dicts"])
def test_what_minari_writes(tmp_path, monkeypatch, storage, keyed):
    import minari
    from minari.data_collector import EpisodeBuffer

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    seen, done = (gym.spaces.Box(-9, 9, (size,), np.float64) for size in (2, 1))
    buffers = [
        EpisodeBuffer(
            observations={"x": o} if keyed else o, actions=a, rewards=[0.0] * len(a),
            terminations=[False] * len(a), truncations=[False] * len(a),
        )
        for o, a in EPISODES
    ]  # fmt: skip
    dataset = minari.create_dataset_from_buffers(
        "mine-v0",
        buffers,
        observation_space=gym.spaces.Dict(x=seen) if keyed else seen,
        action_space=done,
        data_format=storage,
    )
    for demos in (ioc.load_demonstrations(tmp_path / "mine-v0"), ioc.Demonstrations.of(dataset)):
        if keyed:
            demos = ioc.Demonstrations(
                demos.observations["x"],
                demos.actions,
                demos.episode_lengths,
                demos.final_observations["x"],
            )
        check(demos, finals=True)


@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather])
def test_arrow_tables(tmp_path, write):
    labels = [f"run {label}" for label in LABELS]
    write(
        pa.table(
            {
                "U": ACTIONS[:, 0],
                "v": OBSERVATIONS[:, 1],
                "p": OBSERVATIONS[:, 0],
                "episode": labels,
            }
        ),
        tmp_path / "flat",
    )
    check(ioc.load_demonstrations(tmp_path / "flat", "ioc_gym/LQR-v0"), finals=False)
    write(
        pa.table({"eye": list(OBSERVATIONS), "action": list(ACTIONS), "done": ENDS}),
        tmp_path / "vectors",
    )
    check(ioc.load_demonstrations(tmp_path / "vectors", states=["eye"]), finals=False)


@pytest.mark.parametrize("protocol", range(6))
def test_a_pickle_is_refused_with_two_lines_that_convert_it(tmp_path, monkeypatch, protocol):
    monkeypatch.chdir(tmp_path)
    Path("d.pkl").write_bytes(pickle.dumps(EPISODES, protocol))
    with pytest.raises(ValueError, match="pickle") as refusal:
        ioc.load_demonstrations("d.pkl")
    _, *lines = str(refusal.value).splitlines()
    assert len(lines) == 2
    exec("\n".join(line.strip() for line in lines), {})
    check(ioc.load_demonstrations("converted.npz"), finals=True)


def test_pickled_arrays_are_not_opened(tmp_path):
    np.savez(tmp_path / "d.npz", obs=np.array([Bomb()]), acts=ACTIONS)
    with pytest.raises(ValueError, match="pickle"):
        ioc.load_demonstrations(tmp_path / "d.npz")


@pytest.mark.parametrize(
    ("rows", "messages"),
    [(10**12, ["beyond the limit"] * 2), (10**6, ["incomplete", "holds no data"])],
)
def test_sizes_that_a_header_only_claims(tmp_path, rows, messages):
    header = io.BytesIO()
    npy.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (rows, 2)})
    with zipfile.ZipFile(tmp_path / "d.npz", "w") as archive:
        archive.writestr("obs.npy", header.getvalue())
    with h5py.File(tmp_path / "d.h5", "w") as file:
        file.create_dataset("observations", (rows, 2), "f8", chunks=(8, 2))
    for name, message in zip(("d.npz", "d.h5"), messages, strict=True):
        with pytest.raises(ValueError, match=message):
            ioc.load_demonstrations(tmp_path / name)


def test_a_file_beyond_the_limit(tmp_path):
    with (tmp_path / "d.csv").open("wb") as file:
        file.truncate(2**32 + 1)  # Sparse, so it takes no room.
    with pytest.raises(ValueError, match="beyond the limit"):
        ioc.load_demonstrations(tmp_path / "d.csv")


@pytest.fixture
def binary_files(tmp_path):
    np.savez_compressed(tmp_path / "d.npz", obs=OBSERVATIONS, acts=ACTIONS)
    parquet.write_table(
        pa.table({"obs": list(OBSERVATIONS), "u": ACTIONS[:, 0]}), tmp_path / "d.parquet"
    )
    with h5py.File(tmp_path / "d.h5", "w") as file:
        file["obs"], file["acts"] = OBSERVATIONS, ACTIONS
    return tmp_path


def test_truncated_files(binary_files):
    for path in binary_files.iterdir():
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
        with pytest.raises(ioc.InputError, match="damaged"):
            ioc.load_demonstrations(path)


@pytest.mark.parametrize(("name", "module"), [("d.h5", "h5py"), ("d.parquet", "pyarrow.parquet")])
def test_a_missing_reader_gives_the_install_command(binary_files, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=f"pip install {module.partition('.')[0]}"):
        ioc.load_demonstrations(binary_files / name)


def test_a_file_without_actions_says_what_it_holds(tmp_path):
    np.savez(tmp_path / "d.npz", obs=np.ones((5, 2)), rewards=np.ones(5))
    demos = ioc.load_demonstrations(tmp_path / "d.npz")
    assert demos.actions.shape == (4, 0)
    assert "'obs', 'rewards', none of which is named as actions" in demos.notes[0]


@pytest.mark.parametrize("row", ["an episode", "one of imitation's", "a step"])
def test_columns_of_matrices(tmp_path, row):
    columns = {
        name: [each[i].tolist() for each in EPISODES] for i, name in enumerate(["obs", "acts"])
    }
    if row == "one of imitation's":
        columns |= {"terminal": [False] * len(EPISODES), "infos": [["{}"] * n for n in LENGTHS]}
    if row == "a step":
        columns = {"obs": OBSERVATIONS[..., None].tolist(), "acts": list(ACTIONS), "done": ENDS}
    parquet.write_table(pa.table(columns), tmp_path / "d")
    check(ioc.load_demonstrations(tmp_path / "d"), finals=row != "a step")
