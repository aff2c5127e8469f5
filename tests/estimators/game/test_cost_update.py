import cvxpy as cp
import numpy as np
import pytest

from ioc_gym.estimators.game.cost_update import (
    LASSO,
    LOGISTIC_LASSO,
    LOGISTIC_RIDGE,
    RIDGE,
    SQUARED_LASSO,
    CostUpdate,
)

SIGNED, ALL, STEPS = np.array([False, True, False, True]), np.ones(4, bool), 200


@pytest.mark.parametrize("seed", range(3))
def test_the_soft_maximum_matches_a_conic_solver(seed):
    rng = np.random.default_rng(seed)
    sizes, prices = rng.uniform(0.1, 10, 4), np.array([1, 0.75, 1, 8])
    differences = sizes * rng.normal([1, -1, -0.5, 0.2], 1, (60, 4))
    w = cp.Variable(4)
    spent = prices @ cp.abs(w)
    penalty = LASSO * spent + SQUARED_LASSO * cp.square(spent) + RIDGE * cp.sum_squares(w)
    objective = cp.log_sum_exp(-(differences / sizes) @ w) + penalty
    cp.Problem(cp.Minimize(objective), [w[~SIGNED] >= 0]).solve(solver="CLARABEL")
    found = CostUpdate(prices, ALL, SIGNED).soft_maximum(differences, sizes, np.zeros(4), STEPS)
    np.testing.assert_allclose(found * sizes, w.value, atol=2e-3)
    assert found[0] > 0 > found[1]


def test_a_few_rivals_that_beat_the_expert_outweigh_many_that_lose():
    """Most rivals are too slow, and one in fifty is far too fast."""
    speeds = np.r_[np.full(98, -1.0), 2, 2]
    differences = np.c_[-speeds, np.maximum(speeds, 0)]
    update = CostUpdate(np.array([0.75, 1]), np.ones(2, bool), np.zeros(2, bool))
    slope, limit = update.soft_maximum(differences, np.ones(2), np.zeros(2), STEPS)
    assert limit > 0.5 * slope > 0


@pytest.mark.parametrize("seed", range(3))
def test_the_logistic_regression_matches_a_conic_solver(seed):
    rng, prices = np.random.default_rng(seed), np.array([1, 0.75, 1, 8])
    expert, rivals = rng.normal(size=(40, 4)), rng.normal([1, -1, 0.7, 0.1], 1, (150, 4))
    w, level = cp.Variable(4, nonneg=True), cp.Variable()
    loss = cp.mean(cp.logistic(expert @ w - level)) + cp.mean(cp.logistic(level - rivals @ w))
    penalty = LOGISTIC_LASSO * prices @ w + LOGISTIC_RIDGE * cp.sum_squares(w)
    cp.Problem(cp.Minimize(loss + penalty)).solve(solver="CLARABEL")
    found = CostUpdate(prices, ALL, ~ALL).logistic(expert, rivals, np.ones(4), np.zeros(4), 40)
    np.testing.assert_allclose(found, w.value, atol=2e-3)
    assert found[0] > found[1] == 0
