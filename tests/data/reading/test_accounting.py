"""All of a source is used or named, and no reader waits for ever."""

import itertools
import json
import shutil
from collections.abc import Mapping

import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy.io import savemat

import ioc_gym as ioc
from ioc_gym.data.checks.inspection import inspect
from ioc_gym.data.layouts import objects
from systems import make

ENV = make("LQR")
MADE = ioc.demonstrate(ENV, 5, 12, rng=0)
X, U = MADE.observations, MADE.actions
ROWS = np.arange(len(X))
BLOCK = X.reshape(5, 12, 2), U.reshape(5, 12, 1)


def check(demos, lengths=(12,) * 5):
    assert demos.episode_lengths.tolist() == list(lengths)
    np.testing.assert_allclose(demos.observations, X[: sum(lengths)])
    np.testing.assert_allclose(demos.actions, U[: sum(lengths)])


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize(
    "values", [ROWS % 12 == 0, ROWS % 12 == 11, 1.0 * (ROWS % 12 != 11), 7 + ROWS // 12]
)
def test_an_unnamed_marker_is_found_by_the_model_and_else_warned_of(values, as_table, tmp_path):
    path = tmp_path / ("log.csv" if as_table else "log.npz")
    if as_table:
        table = {"obs_0": X[:, 0], "obs_1": X[:, 1], "u": U[:, 0], "zq": values, "heat": ROWS / 7}
        pd.DataFrame(table).to_csv(path, index=False)
    else:
        np.savez(path, obs=X, actions=U, zq=values, heat=ROWS / 7)
    check(demos := ioc.load_demonstrations(path, ENV))
    assert demos.notes[-1] == "Not used: 'heat'."
    assert "'zq' could mark episodes" in ioc.load_demonstrations(path).notes[0]


def test_a_flag_that_marks_no_jump_is_left_alone():
    demos = ioc.Demonstrations.of({"obs": X, "actions": U, "contact": ROWS % 5 == 2}, ENV)
    assert "'contact' could mark" in demos.notes[0]
    assert len(demos) == len(X)


@pytest.mark.parametrize("spare", [{"size": 36}, {"mask": ROWS < 36}, {"stale": ROWS >= 36}])
def test_stale_rows_are_dropped(spare):
    rng, stale = np.random.default_rng(0), (ROWS >= 36)[:, None]
    fields = {"obs": np.where(stale, rng.normal(size=X.shape), X), "actions": U}
    check(ioc.Demonstrations.of(fields | {"done": ROWS % 12 == 11} | spare, ENV), [12] * 3)


def test_a_dummy_first_action_is_mended_on_a_finely_sampled_system():
    env = make("LQR", dt=0.02)
    made = ioc.demonstrate(env, 8, 60, rng=1)
    x, a = made.observations.reshape(8, 60, 2), made.actions.reshape(8, 60, 1)
    led_here = np.concatenate([0 * a[:, :1], a[:, :-1]], axis=1)
    demos = ioc.Demonstrations.of(list(zip(x, led_here, strict=True)), env)
    np.testing.assert_array_equal(demos.actions, np.concatenate(a[:, :-1]))


def test_an_error_that_is_a_sliver_of_its_step_splits_nothing():
    model, x = ioc.model_of(make("LQR", noise=0)), [np.array([5.0, 0.0])]
    actions = np.r_[90.0, np.full(29, 0.01)][:, None]
    for action in actions:
        x.append(model.step(x[-1], 1.001 * action))
    found = inspect(ioc.Demonstrations.of([(np.array(x), actions)]), model)
    assert found.samples.linked[:-1].all()


class Keyed:
    def __init__(self, **fields):
        self.fields = fields

    def keys(self):
        return self.fields.keys()

    def __getitem__(self, name):
        return self.fields[name]

    def __iter__(self):
        raise AssertionError("These would be rows.")


class KeyedMapping(Keyed, Mapping):
    def __len__(self):
        return len(X)


class Delegating:
    def __init__(self, **fields):
        self.__dict__.update(fields)

    def __getattr__(self, name):
        return getattr(self.__dict__, name)

    def __getitem__(self, name):
        return self.__dict__[name]


@pytest.mark.parametrize("kind", [Keyed, KeyedMapping, Delegating])
def test_objects_are_read_by_their_keys(kind):
    following = np.concatenate([BLOCK[0][:, 1:], MADE.final_observations[:, None]], axis=1)
    after = kind(observation=following.reshape(-1, 2), done=ROWS % 12 == 11)
    check(demos := ioc.Demonstrations.of(kind(observation=X, action=U, next=after)))
    np.testing.assert_array_equal(demos.final_observations, MADE.final_observations)


def test_nothing_is_iterated_for_ever(monkeypatch):
    class Buffer(list):
        def __iter__(self):
            return itertools.cycle([self[0]])

    class Opaque:
        __len__, __iter__ = lambda _: len(X), Buffer([None]).__iter__

        def __getitem__(self, row):
            return {"observation": X[row], "action": U[row]}

    assert len(ioc.Demonstrations.of(Opaque())) == len(X)
    monkeypatch.setattr(objects, "MOST_ITERATED", 2**20)
    with pytest.raises(ioc.InputError, match="may never end"):
        ioc.Demonstrations.of(itertools.repeat((X[0], U[0])))


def test_the_next_state_may_come_second():
    after = np.concatenate([BLOCK[0][:, 1:], MADE.final_observations[:, None]], 1).reshape(-1, 2)
    check(ioc.Demonstrations.of(list(zip(X, after, U, 0.5 * ROWS, ROWS % 12 == 11, strict=True))))


@pytest.mark.parametrize("words", [[0, 1, 2], ["FIRST", "MID", "LAST"]])
def test_step_types(words):
    kinds = np.array(words)[np.tile([0] + [1] * 10 + [2], 5)]
    check(ioc.Demonstrations.of({"observation": X, "action": U, "step_type": kinds}))


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("version", [2, 3])
def test_zarr(version, zipped, tmp_path):
    group = zarr.open_group(path := tmp_path / "store", mode="w", zarr_format=version)
    arrays = {"data/state": X, "data/action": U, "meta/episode_ends": 12 * np.arange(1, 6)}
    for name, values in (arrays | {"data/img": np.zeros((60, 4, 4, 3), np.uint8)}).items():
        group.create_array(name, data=values)
    demos = ioc.load_demonstrations(shutil.make_archive(path, "zip", path) if zipped else path)
    check(demos)
    assert "'img'" in demos.notes[-1]


def test_a_pair_of_tables(tmp_path):
    np.savetxt(tmp_path / "states.csv", X[:12], delimiter=";", header="p;v", comments="")
    np.savetxt(tmp_path / "actions.csv", U[:12])
    (tmp_path / "README.md").write_text("A log.")
    for source in (tmp_path, [tmp_path / "actions.csv", tmp_path / "states.csv"]):
        np.testing.assert_allclose(ioc.load_demonstrations(source).actions, U[:12])
    assert "'README.md'" in ioc.load_demonstrations(tmp_path).notes[0]


def test_a_file_that_is_named_like_a_description_may_be_an_episode(tmp_path):
    for name, x, a in zip(["1", "2_config", "3", "4_index", "5"], *BLOCK, strict=True):
        np.savez(tmp_path / name, obs=x, actions=a)
    np.savez(tmp_path / "stats", mean=X.mean(axis=0))
    check(demos := ioc.load_demonstrations(tmp_path))
    assert "'stats.npz'" in demos.notes[0]


def test_rows_of_other_topics(tmp_path):
    table = pd.DataFrame({"topic": "arm", "obs_0": X[:12, 0], "obs_1": X[:12, 1], "u": U[:12, 0]})
    others = pd.DataFrame({"topic": "battery", "volts": 0.1 * np.arange(12)})
    pd.concat([table, others]).sort_index(kind="stable").to_csv(tmp_path / "bag.csv", index=False)
    check(ioc.load_demonstrations(tmp_path / "bag.csv"), [12])


def test_a_vector_for_each_stage(tmp_path):
    stages = {f"x_{t}": x.tolist() for t, x in enumerate(X[:12])}
    stages |= {f"u_{t}": u.tolist() for t, u in enumerate(U[:11])} | {"u_11": [], "lam_0": [1]}
    (tmp_path / "iterate.json").write_text(json.dumps(stages, sort_keys=True))
    check(demos := ioc.load_demonstrations(tmp_path / "iterate.json"), [11])
    assert "'lam'" in demos.notes[-1]


def test_hdf5_behind_a_long_header_with_an_attribute(tmp_path):
    with h5py.File(tmp_path / "log.h5", "w", userblock_size=2**16) as file:
        file["obs"], file["actions"], file.attrs["rate"] = *BLOCK, 10
    check(demos := ioc.load_demonstrations(tmp_path / "log.h5"))
    assert "the attribute rate" in demos.notes[-1]


def test_simulinks_signals_and_cells_in_two_columns(tmp_path):
    signals = np.array(
        [[(X[:12], "state"), (U[:12], "torque")]], [("values", object), ("label", object)]
    )
    savemat(tmp_path / "scope.mat", {"out": {"time": ROWS[:12], "signals": signals}})
    check(ioc.load_demonstrations(tmp_path / "scope.mat"), [12])
    cells = {name: np.empty((2, 2), object) for name in "xu"}
    for episode, (column, row) in enumerate(np.ndindex(2, 2)):
        cells["x"][row, column], cells["u"][row, column] = (each[episode] for each in BLOCK)
    savemat(tmp_path / "cells.mat", cells)
    check(ioc.load_demonstrations(tmp_path / "cells.mat"), [12] * 4)


def test_rllibs_compression_is_named(tmp_path):
    (tmp_path / "out.json").write_text(json.dumps({"obs": "BCJNGGhA", "actions": [[0.1]]}))
    with pytest.raises(ioc.InputError, match="RLlib compressed"):
        ioc.load_demonstrations(tmp_path / "out.json")
