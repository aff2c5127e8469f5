import h5py
import numpy as np
import pytest
from logged import ACTIONS, ENDS, EPISODES, OBSERVATIONS, check

import ioc_gym as ioc


@pytest.fixture
def file(tmp_path):
    with h5py.File(tmp_path / "d.h5", "w") as handle:
        yield handle


def load(file, **names):
    file.flush()
    return ioc.load_demonstrations(file.filename, **names)


def write_demos(file):
    for i, (seen, done) in enumerate(EPISODES):
        demo = file.create_group(f"data/demo_{i}")
        for group, rows in (("obs", seen[:-1]), ("next_obs", seen[1:])):
            demo[f"{group}/pos"], demo[f"{group}/vel"] = rows[:, :1], rows[:, 1:]
            demo.create_dataset(f"{group}/camera", (len(done), 2**15, 2**15, 3), "u1", chunks=True)
        demo["actions"], demo["states"] = done, np.ones((len(done), 9))
        demo["dones"] = np.arange(len(done)) >= len(done) - 2  # Success lasts.
    file["mask/train"] = np.array(["demo_0"], "S")


def test_robomimic(file):
    write_demos(file)
    check(demos := load(file, states=["obs/pos", "obs/vel"]))
    np.testing.assert_array_equal(demos.final_observations, [o[-1] for o, _ in EPISODES])
    assert set(load(file).observations) == {"pos", "vel"}


@pytest.mark.parametrize("lost", ["actions", "obs/vel", "everything", "rows"])
def test_a_last_demo_that_is_incomplete(file, lost):
    write_demos(file)
    del file["data/demo_11/" + {"everything": "", "rows": "actions"}.get(lost, lost)]
    demo = file.require_group("data/demo_11")
    if lost == "rows":
        demo["actions"] = ACTIONS[:1]
    check(demos := load(file, states=["pos", "vel"]), episodes=11)
    assert "'demo_11'" in demos.notes[0]


def test_d3rlpy_2(file):
    file["columns"], file["num_episodes"], file["version"] = ["observations", "actions"], 12, "2.1"
    for i, (seen, done) in enumerate(EPISODES):
        file[f"observations_{i}"], file[f"actions_{i}"] = seen[:-1], done
        file[f"rewards_{i}"], file[f"terminated_{i}"] = 0 * done, False
    check(load(file))


def test_d3rlpy_1(file):
    file["observations"], file["actions"] = OBSERVATIONS, ACTIONS
    file["terminals"], file["episode_terminals"] = 0.0 * ENDS, 1.0 * ENDS
    check(demos := load(file))
    assert demos.notes == ()


@pytest.mark.parametrize("chunk", [None, 4, 16])
@pytest.mark.parametrize("fill", [0, -999, np.nan])
@pytest.mark.parametrize("ahead", [0, 7])
def test_rows_that_were_never_written(file, chunk, fill, ahead):
    for name, rows in (("obs", OBSERVATIONS[: 23 + ahead]), ("actions", ACTIONS[:23])):
        chunks = chunk and (chunk, rows.shape[1])
        dataset = file.create_dataset(
            name, (99, rows.shape[1]), "f8", chunks=chunks, fillvalue=fill
        )
        dataset[: len(rows)] = rows
    file.create_dataset("dones", (99,), bool)[:23] = ENDS[:23]
    file.create_dataset("rewards", (99,), "f8")
    check(demos := load(file), episodes=5)
    assert demos.notes[-2].startswith("76 rows")


@pytest.mark.parametrize("chunks", [None, (2, 1)])
def test_a_hole_parts_the_steps_on_its_sides(file, chunks):
    kept = np.r_[0:10, 13:55]
    for name, rows in (("obs", OBSERVATIONS), ("actions", ACTIONS)):
        file.create_dataset(name, rows.shape, "f8", chunks=chunks)[kept] = rows[kept]
    file["dones"] = ENDS
    demos = load(file)
    np.testing.assert_array_equal(demos.observations, OBSERVATIONS[kept])
    assert demos.episode_lengths[:5].tolist() == [5, 4, 1, 2, 3]


def test_episodes_that_were_each_given_too_much_room(file):
    for i, (seen, done) in enumerate(EPISODES):
        for name, rows in (("obs", seen[:-1]), ("actions", done)):
            shape = (20, rows.shape[1])
            file.create_dataset(f"demo_{i}/{name}", shape, "f8", fillvalue=np.nan)[: len(rows)] = (
                rows
            )
    check(load(file))


def test_a_block_with_episodes_to_spare(file):
    for name, rows in (("obs", OBSERVATIONS), ("actions", ACTIONS)):
        block = file.create_dataset(name, (30, 5, rows.shape[1]), "f8", fillvalue=-1)
        block[:11] = rows.reshape(11, 5, -1)
    np.testing.assert_array_equal(load(file).actions, ACTIONS)


def test_an_expert_may_coast(file):
    actions = ACTIONS * ~(ENDS | np.roll(ENDS, -1) | np.roll(ENDS, -2))[:, None]
    file["obs"], file["actions"], file["dones"] = OBSERVATIONS, actions, ENDS
    np.testing.assert_array_equal(load(file).actions, actions)


@pytest.mark.parametrize("link", ["external", "soft", "virtual", "raw"])
def test_other_files_are_not_read(file, tmp_path, link):
    with h5py.File(other := tmp_path / "other.h5", "w") as handle:
        handle["rows"] = OBSERVATIONS
    file["actions"], file["out"] = ACTIONS, h5py.ExternalLink(other, "/")
    if link == "virtual":
        layout = h5py.VirtualLayout(OBSERVATIONS.shape, "f8")
        layout[:] = h5py.VirtualSource(other, "rows", OBSERVATIONS.shape)
        file.create_virtual_dataset("obs", layout)
    elif link == "raw":
        file.create_dataset("obs", OBSERVATIONS.shape, "f8", external=[(other, 0, 880)])
    else:
        file["obs"] = (
            h5py.SoftLink("/out/rows") if link == "soft" else h5py.ExternalLink(other, "rows")
        )
    with pytest.raises(ioc.InputError, match="link to another file"):
        load(file)


def test_arrays_by_name(public_data):
    demos = ioc.load_demonstrations(
        public_data / "gail_reacher/trajs_reacher.h5", states="obs_B_T_Do", actions="a_B_T_Da"
    )
    assert demos.episode_lengths.tolist() == [50] * 53


def test_rows_of_zeros_in_a_transposed_file_are_coordinates(file):
    states = np.c_[OBSERVATIONS, 0 * OBSERVATIONS]
    file["x"], file["u"], file["dones"] = states.T, np.tile(ACTIONS, 4).T, ENDS
    np.testing.assert_array_equal(load(file).observations, states)
