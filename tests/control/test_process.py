import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special

import ioc_gym as ioc
from ioc_gym.control.choices import process as module
from ioc_gym.control.choices.process import process_of
from ioc_gym.control.controllers.task import ControlTask, Indecision
from ioc_gym.control.selection import OptimalControl
from mazes import action_values, random_system
from systems import box


@pytest.fixture(params=[1000, 0], ids=["factorised", "iterated"])
def _each_solver(request, monkeypatch):
    monkeypatch.setattr(module, "SMALL", request.param)


def process_for(kernel, horizon):
    return process_of(ioc.Model.from_table(kernel).traits.finite, 0.9, horizon)


@pytest.mark.usefixtures("_each_solver")
@pytest.mark.parametrize("horizon", [None, 5])
@pytest.mark.parametrize("temperature", [0, 1])
def test_plans_are_those_of_value_iteration(horizon, temperature):
    kernel, (costs, *_) = random_system(np.random.default_rng(0))
    q = action_values(kernel, costs, 0.9, temperature, horizon)
    plan = process_for(kernel, horizon).solve(costs.T, temperature)
    odds = special.softmax(-q * (1 if temperature else 1e6), axis=2)
    np.testing.assert_allclose(
        (plan.values[:, None] + plan.advantages).swapaxes(1, 2), q, atol=1e-8
    )
    np.testing.assert_allclose(plan.odds.swapaxes(1, 2), odds, atol=1e-8)


@given(st.integers(0, 2**32), st.sampled_from([None, 1, 4]))
def test_visits_are_the_adjoint_of_totals(seed, horizon):
    rng = np.random.default_rng(seed)
    process = process_for(random_system(rng)[0], horizon)
    odds = special.softmax(rng.normal(size=process.shape), axis=1)
    costs, sources = rng.normal(size=(2, process.stages, 12))
    totals = process.totals(odds, costs[..., None])
    assert np.vdot(sources, totals) == pytest.approx(np.vdot(process.visits(odds, sources), costs))


@pytest.mark.parametrize("horizon", [1, 5])
def test_the_slopes_of_an_occupancy_are_its_difference_quotients(horizon):
    rng, step = np.random.default_rng(0), 1e-5
    kernel, (costs, *_) = random_system(rng)
    terms, states = rng.normal(size=(12, 2)), np.arange(12)
    allowed = (states[:, None] + np.arange(3)) % 5 > 0
    system = ioc.Model.from_table(kernel, terminal=states == 7, allowed=allowed).traits.finite
    process, start = process_of(system, 0.9, horizon), np.full(12, 1 / 12)

    def occupancy(extra):
        visits, last = process.occupancy(process.solve(costs.T + extra, 1).odds, start)
        return np.array([visits.sum(axis=0), last])

    odds = process.solve(costs.T, 1).odds
    slopes = process.occupancy_slopes(odds, process.occupancy(odds, start)[0], terms)
    falls = [(occupancy(-step * term) - occupancy(step * term)) / (2 * step) for term in terms.T]
    np.testing.assert_allclose(slopes, np.stack(falls, axis=-1), atol=1e-8)


def halved(x, a):
    return x / 2


def test_a_mesh_gives_the_odds_of_a_noisy_expert_also_after_pickling():
    """No action moves the state, so the odds are the softmax of the stage costs."""
    model = ioc.Model(halved, box(1), gym.spaces.Discrete(3))
    cost, states = ioc.Cost(model, {"gap": "(x0 - a0)**2"}, [1], 0.9), np.c_[[0.1, 0.9, 1.7]]
    control = OptimalControl(ControlTask(cost, states, noise=Indecision(0.5, 0.1)))
    expected = special.softmax(-((states - np.arange(3)) ** 2) / 0.5, axis=1)
    np.testing.assert_allclose(control.odds(states), expected)
    copied = pickle.loads(pickle.dumps(control))
    np.testing.assert_allclose(copied.odds(states), expected)
    assert copied.controller()(states).tolist() == [[0], [1], [2]]


def test_a_long_corridor_defeats_krylov_and_is_solved_all_the_same():
    count = 3000
    onward = sparse.eye_array(count, k=1)
    system = ioc.Model.from_table([onward], terminal=[count - 1]).traits.finite
    totals = process_of(system, 0.9999, None).totals(np.ones((1, 1, count)), np.ones((1, count, 1)))
    np.testing.assert_allclose(totals[0, ::-1, 0], np.cumsum(0.9999 ** np.arange(count)))
