import cvxpy as cp
import numpy as np
import pytest

from ioc_gym.estimators.game.arrivals import LASSO, RIDGE, separating


@pytest.mark.parametrize("seed", range(3))
def test_it_matches_a_conic_solver(seed):
    rng, prices = np.random.default_rng(seed), np.array([1, 0.75, 1, 8])
    expert, rivals = rng.normal(size=(40, 4)), rng.normal([1, -1, 0.7, 0.1], 1, (150, 4))
    w, level = cp.Variable(4, nonneg=True), cp.Variable()
    loss = cp.mean(cp.logistic(expert @ w - level)) + cp.mean(cp.logistic(level - rivals @ w))
    penalty = LASSO * prices @ w + RIDGE * cp.sum_squares(w)
    cp.Problem(cp.Minimize(loss + penalty)).solve(solver="CLARABEL")
    found = separating(expert, rivals, prices, np.zeros(4))
    np.testing.assert_allclose(found, w.value, atol=2e-3)
    assert found[0] > found[1] == 0
