"""Goals that move: relations are found from names or from the data, and only where they are."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ioc_gym as ioc
from ioc_gym.data.in_model.relations import relations_of
from ioc_gym.data.in_model.samples import Samples
from systems import box, episodes_of


def found(states, **keywords):
    """From states indexed (episode, step, column)."""
    count, steps, width = states.shape
    model = ioc.Model(lambda x, a: x + 0 * a, box(width), box(1), **keywords)
    rows = np.arange(count * steps)
    linked = rows % steps < steps - 1
    return relations_of(
        model, Samples(np.concatenate(states), 0 * rows[:, None], rows // steps, linked)
    )


def approach(rng, target, steps=30):
    """From anywhere to the target, of shape (episodes, 1, width)."""
    return target + rng.normal(size=target.shape) * 0.8 ** np.arange(steps)[:, None]


def clutter(rng, count, width):
    return rng.normal(size=(count, 30, width)).cumsum(axis=1) / 5


@given(st.integers(0, 2**32), st.integers(1, 3))
def test_a_point_that_meets_another_is_found_among_clutter(seed, width):
    rng = np.random.default_rng(seed)
    goals = rng.normal(size=(16, 1, width))
    still = np.broadcast_to(goals, (16, 30, width))
    parts = [clutter(rng, 16, 2), still, clutter(rng, 16, 3), approach(rng, goals)]
    pairs = [pair for r in found(np.dstack(parts)) for pair in zip(r.own, r.other, strict=True)]
    assert set(pairs) <= {(5 + width + k, 2 + k) for k in range(width)}
    assert pairs or width == 1


def test_columns_that_all_settle_at_one_place_or_wander_are_unrelated():
    rng = np.random.default_rng(0)
    assert not found(approach(rng, np.zeros((10, 1, 6))))
    shut = np.zeros((10, 30, 2))  # like fingers that are clamped after the reset
    shut[:, 0] = 4e-4, 1e-5
    assert not found(shut)
    assert sum(bool(found(clutter(rng, count, 20))) for count in range(1, 21)) <= 1


def test_an_angle_meets_its_target_the_short_way_round():
    rng = np.random.default_rng(0)
    targets = rng.uniform(-np.pi, np.pi, (10, 1, 1))
    angles = approach(rng, targets) + 2 * np.pi * rng.integers(-1, 2, (10, 1, 1))
    (relation,) = found(np.dstack([angles, targets + 0 * angles]), state_names=["yaw", "aim"])
    assert relation.words == "bring yaw to aim"
    assert relation.squared(["yaw", "aim"]) == "wrap(yaw - aim)**2"


def test_two_stages_make_a_chain_and_no_shortcut():
    rng = np.random.default_rng(0)
    goals = rng.normal(size=(20, 1, 2))
    block = approach(rng, goals)
    hand = block + 0.7 * rng.normal(size=goals.shape) * 0.5 ** np.arange(30)[:, None]
    names = [f"{point}_{axis}" for point in ("hand", "block", "goal") for axis in "xy"]
    relations = found(np.dstack([hand, block, goals + 0 * block]), state_names=names)
    assert [each.words for each in relations] == ["bring hand to block", "bring block to goal"]


def test_gymnasiums_keys_need_no_more_than_one_episode():
    names = ["achieved_goal0", "achieved_goal1", "desired_goal0", "desired_goal1"]
    (relation,) = found(clutter(np.random.default_rng(0), 1, 4), state_names=names)
    assert relation.words == "bring achieved_goal to desired_goal"


def test_the_game_brings_a_puck_to_goals_further_out_than_any_shown(tmp_path):
    def step(x, a):
        return np.concatenate([x[..., :2] + 0.1 * a, x[..., 2:]], axis=-1)

    names = ["puck_x", "puck_y", "goal_x", "goal_y"]
    model, rng = ioc.Model(step, box(4), box(2, 1), state_names=names), np.random.default_rng(0)
    starts = rng.uniform(-0.5, 0.5, (10, 4))
    shown = episodes_of(lambda x: np.clip(4 * (x[:, 2:] - x[:, :2]), -1, 1), step, starts, 30)
    options = {"features": "auto", "discount": 0.95, "method": "rollouts", "budget": 0.08}
    learner = ioc.CostLearner(demonstrations=shown, model=model, rng=0, **options)
    assert learner.train().aims[0].words == "bring puck to goal"
    learner.policy.save(tmp_path / "policy.npz")
    policy, x = ioc.load_policy(tmp_path / "policy.npz", model), rng.uniform(-1, 1, (20, 4))
    for _ in range(30):
        x = step(x, policy.predict(x)[0])
    assert x[:, :2] == pytest.approx(x[:, 2:], abs=0.06)
