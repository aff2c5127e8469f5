"""Readings compete, and no step is lost for its value."""

import json

import gymnasium as gym
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import zarr
from pyarrow import parquet

import ioc_gym as ioc
from systems import make

ENV, LAKE = make("LQR"), gym.make("FrozenLake-v1", is_slippery=False)
MADE = ioc.demonstrate(ENV, 4, 15, rng=0)
X, U, ROWS = MADE.observations, MADE.actions, np.arange(60)
BY_TIME = X.reshape(4, 15, 2).swapaxes(0, 1), U.reshape(4, 15, 1).swapaxes(0, 1)
WALKS = [[0, 4, 8, 9, 13, 14, 15], [10, 14, 15], [2, 6, 10, 14, 15]]
MOVES = [[1, 1, 2, 1, 2, 2], [1, 2], [1, 1, 1, 2]]


def check(demos, episodes=4):
    assert demos.episode_lengths.tolist() == [15] * episodes
    np.testing.assert_allclose(demos.observations, X[: 15 * episodes])


@pytest.mark.parametrize(
    "given",
    [
        BY_TIME,
        {"obs": X, "actions": U, "k": ROWS % 15},
        {"obs": X, "actions": U, "bounds": [15, 30, 45, 60]},
        {"obs": X, "actions": U, "sizes": [15] * 4},
        {"obs": BY_TIME[0].reshape(-1, 2), "actions": BY_TIME[1].ravel(), "who": ROWS % 4},
    ],
    ids=["time first", "a counter", "bounds", "lengths", "copies in turn"],
)
def test_a_model_that_comes_later_chooses_again(given):
    blind = ioc.Demonstrations.of(given)
    assert blind.episode_lengths.tolist() != [15] * 4
    check(ioc.Demonstrations.of(blind, ENV))


def test_time_first_is_found_after_saving(tmp_path):
    ioc.Demonstrations.of(BY_TIME).save(tmp_path / "log.npz")
    check(ioc.load_demonstrations(tmp_path / "log.npz", ENV))


def test_rows_that_the_model_cannot_predict_are_not_taken_for_resets():
    for seed in range(40):
        x, u = np.split(np.random.default_rng(seed).normal(size=(3, 3, 3)), [2], axis=-1)
        assert len(ioc.Demonstrations.of(list(zip(x * [1, 1e4], u, strict=True)), ENV)) == 9


def test_choosing_again_undoes_no_change():
    demos = ioc.Demonstrations.of({"obs": X, "actions": U.astype("f4"), "k": ROWS % 15})
    demos.actions[0] = 0.25
    assert ioc.Demonstrations.of(demos, ENV).actions[0] == 0.25


@pytest.mark.parametrize(
    ("attributes", "episodes"),
    [
        ({"capacity": 60, "size": 30}, 2),
        ({"pos": 45, "full": False}, 3),
        ({"pos": 45, "full": True}, 4),
        ({"size": 30}, 4),
    ],
)
def test_a_buffer_counts_its_rows(tmp_path, attributes, episodes):
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file.update({"kept/obs": X, "kept/act": U, "kept/done": ROWS % 15 == 14})
        file.attrs.update(attributes)
    check(ioc.load_demonstrations(tmp_path / "log.h5"), episodes)


@pytest.mark.parametrize("scale", [1, 0.25], ids=["whole", "rounded"])
def test_rows_of_zeros_on_a_grid_are_steps(tmp_path, scale):
    states = scale * np.tile([2, 1, 0, 0, 0, 1, 0, 0], 5)
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file.update({"obs": states, "actions": states > 0, "done": np.arange(40) % 8 == 7})
    demos = ioc.load_demonstrations(tmp_path / "log.h5")
    assert (demos.episode_lengths.tolist(), demos.notes) == ([8] * 5, ())


@pytest.mark.parametrize("count", [2, 3])
def test_tuples_of_indices_in_an_episode_of_two_steps(count):
    episodes = [list(zip(x, u, x[1:], strict=False)) for x, u in zip(WALKS, MOVES, strict=True)]
    demos = ioc.Demonstrations.of(episodes[:count], LAKE)
    np.testing.assert_array_equal(demos.actions[:, 0], np.concatenate(MOVES[:count]))


@pytest.mark.parametrize("chosen", [[0, 1, 2], [0] * 30])
def test_imitations_table_of_episodes_with_indices(tmp_path, chosen):
    rows = [{"obs": WALKS[i], "acts": MOVES[i], "infos": ["{}"], "terminal": True} for i in chosen]
    parquet.write_table(pa.Table.from_pylist(rows), tmp_path / "log")
    lengths = ioc.load_demonstrations(tmp_path / "log").episode_lengths
    assert lengths.tolist() == [len(MOVES[i]) for i in chosen]


def test_files_whose_labels_start_anew_do_not_run_on(tmp_path):
    table = pd.DataFrame({"p": X[:, 0], "v": X[:, 1], "u": U[:, 0], "episode": 0})
    for number, part in table.groupby(ROWS // 15):
        part.to_csv(tmp_path / f"{number}.csv")
    check(ioc.load_demonstrations(tmp_path, ENV))


def test_only_a_zarr_codec_that_is_needed_must_be_there(tmp_path):
    group = zarr.open_group(tmp_path, mode="w", zarr_format=2)
    for name, values in {"obs": X, "action": U, "video": X, "done": ROWS % 15 == 14}.items():
        group.create_array(name, data=values).attrs["from"] = "log.pickle"

    def spoil(name):
        layout = json.loads((path := tmp_path / name / ".zarray").read_text())
        path.write_text(json.dumps(layout | {"compressor": {"id": "unheard of"}}))

    spoil("video")
    check(ioc.load_demonstrations(tmp_path))
    spoil("action")
    with pytest.raises(ioc.InputError, match=r"action in .* Install its codec"):
        ioc.load_demonstrations(tmp_path)
