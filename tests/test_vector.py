import numpy as np
import pytest
from scipy import stats

import ioc_gym as ioc
from ioc_gym.problem.model_vector import ModelVector, vector_of
from ioc_gym.problem.vector import RandomCut, rollout
from systems import box


def counter(**keywords):
    return ioc.Model(lambda x, a: x + a, box(1), box(1), **keywords)


def onward(states):
    return np.ones_like(states)


def test_a_copy_that_does_not_restart_stays_where_its_episode_ended():
    asked = []
    model = counter(terminal=lambda x: x[..., 0] >= 3)
    steps = rollout(ModelVector(model, [[0], [2]]), lambda x: asked.append(x) or onward(x), 5)
    assert steps.path[..., 0].T.tolist() == [[0, 1, 2, 3, 3, 3], [2, 3, 3, 3, 3, 3]]
    assert steps.lengths.tolist() == [3, 1]
    assert steps.ended.sum(axis=0).tolist() == [1, 1]
    assert steps.costs(lambda x, _: x[..., 0]).tolist() == [0 + 1 + 2, 2]
    assert len(asked) == 3


def test_a_copy_restarts_after_an_ending_and_after_a_cut():
    model = counter(terminal=lambda x: x[..., 0] >= 3)
    vector = ModelVector(model, [[2], [-5]], restart=lambda count: np.zeros((count, 1)))
    steps = rollout(vector, onward, 4, lambda ages: ages >= 2)
    assert steps.states[..., 0].T.tolist() == [[2, 0, 1, 0], [-5, -4, 0, 1]]
    assert steps.over.T.tolist() == [[1, 0, 1, 0], [0, 1, 0, 1]]
    assert np.argwhere(steps.ended).tolist() == [[0, 0]]


@pytest.mark.parametrize("unit", [1, 1e9])
def test_divergence_is_judged_by_the_size_of_the_starts(unit):
    model = ioc.Model(lambda x, a: x * a, box(1), box(1))
    steps = rollout(ModelVector(model, [[unit], [unit]]), lambda _: np.c_[[1.0, 1e4]], 4)
    assert steps.failures.tolist() == [False, True]
    assert steps.following[-1, :, 0].tolist() == [unit, 1e4 * unit]
    assert steps.costs(lambda x, _: x[..., 0]).tolist() == [4 * unit, np.inf]


@pytest.mark.parametrize("strict", [False, True])
def test_only_a_strict_vector_minds_constraints(strict):
    vector = ModelVector(counter(constraints={"wall": "x0 - 2.5"}), [[0]], strict=strict)
    assert rollout(vector, onward, 5).lengths.tolist() == [3 if strict else 5]


def test_cutting_episodes_afterwards_is_like_cutting_them_as_they_run():
    rng = np.random.default_rng(0)
    model = ioc.Model(
        lambda x, a, w: x + w,
        box(1),
        box(1),
        noise=[stats.norm()],
        terminal=lambda x: x[..., 0] > 1,
    )
    noise, limits = rng.normal(size=(9, 40, 1)), rng.integers(1, 10, size=40)
    whole, cut = (
        rollout(ModelVector(model, np.zeros((40, 1)), noise), onward, 9, each)
        for each in (None, lambda ages: ages >= limits)
    )
    for field, expected in zip(whole.up_to(limits), cut, strict=True):
        np.testing.assert_array_equal(field, expected)


def test_random_cuts_give_episodes_of_the_mean_length():
    rng = np.random.default_rng(0)
    vector = vector_of(counter(), lambda count: np.zeros((count, 1)), 200, rng)
    assert rollout(vector, onward, 200, RandomCut(8, rng)).over.mean() == pytest.approx(1 / 8, 0.05)
