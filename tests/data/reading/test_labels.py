"""Discrete actions and states, however they were logged."""

import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import ioc_gym as ioc
from ioc_gym.data.checks.inspection import inspect
from mazes import best_actions, played, rocking

CAR, LAKE = gym.make("MountainCar-v0"), gym.make("FrozenLake-v1")
DRIVES = played(CAR, rocking, 2, lapses=0.3)[0]
WALKS = played(LAKE, best_actions(LAKE).__getitem__, 30, lapses=0.3)[0]
SPELLINGS = {
    "integers": lambda a, n: a,
    "lists": lambda a, n: a.tolist(),
    "one-hot": lambda a, n: np.eye(n)[a],
    "from one": lambda a, n: a + 1,
    "signed": lambda a, n: a - 1.0,
    "reversed": lambda a, n: n - 1 - a,
    "names": lambda a, n: np.array(["Back", "coast", "go on", "wait"])[a],
}


def samples_of(data, env):
    found = inspect(ioc.Demonstrations.of(data, env), ioc.model_of(env))
    assert all(verdict == "good" for verdict, _ in found.findings)
    return found.samples


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
@pytest.mark.parametrize(("env", "shown"), [(CAR, DRIVES), (LAKE, WALKS)], ids=["car", "lake"])
def test_any_spelling_gives_the_environments_own_integers(env, shown, spell):
    samples = samples_of([(seen, spell(done, env.action_space.n)) for seen, done in shown], env)
    np.testing.assert_array_equal(samples.actions[:, 0], np.concatenate([a for _, a in shown]))


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx", "json", "npz"])
def test_a_column_of_names_survives_a_file_that_is_read_without_a_model(suffix, tmp_path):
    (seen, done), path = DRIVES[0], tmp_path / f"log.{suffix}"
    names = SPELLINGS["names"](done, 3)
    table = pd.DataFrame({"obs_0": seen[:-1, 0], "obs_1": seen[:-1, 1], "action": names})
    if suffix == "npz":
        np.savez(path, observations=seen, actions=names)
    elif suffix == "json":
        path.write_text(json.dumps(table.to_dict("records")))
    else:
        getattr(table, f"to_{suffix.replace('xlsx', 'excel')}")(path, index=False)
    ioc.load_demonstrations(path).save(tmp_path / "again.npz")
    samples = samples_of(ioc.load_demonstrations(tmp_path / "again.npz"), CAR)
    np.testing.assert_array_equal(samples.actions[:, 0], done)


def test_missing_choices_are_inferred_where_the_moves_show_them():
    seen, done = DRIVES[0]
    inferred = samples_of([(seen, None)], CAR).actions[:, 0]
    free = seen[1:, 0] > -1.2  # The wall stops the car whatever it does.
    np.testing.assert_array_equal(inferred[free], done[free])
    with pytest.raises(ValueError, match="moves by chance"):
        samples_of([(seen, None) for seen, _ in WALKS], LAKE)


def test_states_may_be_one_hot_and_episodes_unmarked():
    states, actions = (
        np.concatenate(part) for part in zip(*((s[:-1], a) for s, a in WALKS), strict=True)
    )
    samples = samples_of((np.eye(16)[states], actions), LAKE)
    np.testing.assert_array_equal(samples.states[:, 0], states)
    breaks = set(np.flatnonzero(~samples.linked) + 1)  # A start that could follow goes unseen.
    assert breaks <= set(np.cumsum([len(done) for _, done in WALKS]))
    assert len(breaks) > len(WALKS) / 2


def test_another_map_is_not_taken_for_this_one():
    fit = ioc.CostLearner(demonstrations=WALKS, venv="FrozenLake8x8-v1").train()
    assert fit.verdict == "poor"
    assert any("cannot happen" in text for text in fit.warnings)


@pytest.mark.parametrize(
    ("actions", "message"),
    [(lambda a: np.full((len(a), 3), 1 / 3), "not one-hot"), (np.sqrt(np.arange(500)).take, None)],
)
def test_what_is_no_choice_is_refused(actions, message):
    seen, done = DRIVES[0]
    with pytest.raises(ValueError, match=message or "cannot tell which"):
        ioc.Demonstrations.of([(seen, actions(done if message else np.arange(len(done))))], CAR)
