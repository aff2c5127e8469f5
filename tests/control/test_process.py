import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special

import ioc_gym as ioc
from ioc_gym.control.choices import process as module
from ioc_gym.control.choices.process import process_of
from mazes import action_values, random_system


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


def test_a_long_corridor_defeats_krylov_and_is_solved_all_the_same():
    count = 3000
    onward = sparse.eye_array(count, k=1)
    system = ioc.Model.from_table([onward], terminal=[count - 1]).traits.finite
    totals = process_of(system, 0.9999, None).totals(np.ones((1, 1, count)), np.ones((1, count, 1)))
    np.testing.assert_allclose(totals[0, ::-1, 0], np.cumsum(0.9999 ** np.arange(count)))
