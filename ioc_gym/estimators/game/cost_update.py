"""The weights under which no rival beats the expert, by either of two convex losses and a lasso."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from ioc_gym._runtime import Array

# On weights in natural units: the tolerance, its growth with their sum, and a tie-breaker.
LASSO, SQUARED_LASSO, RIDGE = 0.05, 0.0125, 0.003
LOGISTIC_LASSO, LOGISTIC_RIDGE = 0.01, 0.001


class CostUpdate:
    """Each weight has a price, which is a factor on the lasso, and may be `positive` or `negative`.

    The unknowns are the weights' positive and negative parts, in which the lasso is smooth. Both
    losses take the features' natural units as `sizes`, and go on from the weights `start` for at
    most so many `steps` of the solver.
    """

    def __init__(self, prices: Array, positive: Array, negative: Array) -> None:
        identity = np.eye(len(prices))
        self._signs = np.vstack([identity[positive], -identity[negative]])  # (part, feature)
        self._prices = np.abs(self._signs) @ prices

    def soft_maximum(self, differences: Array, sizes: Array, start: Array, steps: int) -> Array:
        """From each rival's mean features less the expert's, indexed (rival, feature).

        The paper asks that weights . d >= 0 for each such difference d. This minimises a soft
        maximum of the violations, log mean exp(-weights . d), so the cheapest rivals count the
        most. That is also the likelihood of maximum entropy.

        Under the lasso, a feature gets weight only if those rivals have more of it than the expert
        does by some tolerance. The lasso's square raises that tolerance while the rivals are far
        from the expert, when nearly any feature would tell them apart.
        """
        scaled, signs, prices = differences / sizes, self._signs, self._prices

        def objective(parts: Array) -> tuple[float, Array]:
            violations, spent = -scaled @ (parts @ signs), prices @ parts
            odds = np.exp(violations - (worst := violations.max()))
            value = worst + np.log(odds.mean()) + (LASSO + SQUARED_LASSO * spent) * spent
            gain = signs @ (odds @ scaled) / odds.sum()
            slope = (LASSO + 2 * SQUARED_LASSO * spent) * prices - gain
            return value + RIDGE * parts @ parts, slope + 2 * RIDGE * parts

        return self._minimum(objective, (signs @ (start * sizes)).clip(0), steps) @ signs / sizes

    def logistic(
        self, expert: Array, rivals: Array, sizes: Array, start: Array, steps: int
    ) -> Array:
        """The logistic regression that tells the rivals' rows of features from the expert's.

        Both sides count alike. Its intercept is a last unknown, which is free and is not returned.
        """
        basis, lasso = self._signs / sizes, LOGISTIC_LASSO * self._prices
        expert, rivals, counts = expert @ basis.T, rivals @ basis.T, (len(expert), len(rivals))
        sides, shares = np.repeat([1, -1], counts), np.repeat(np.divide(1, counts), counts)
        rows = sides[:, None] * np.c_[np.vstack([expert, rivals]), -np.ones(len(sides))]

        def objective(unknowns: Array) -> tuple[float, Array]:
            parts, errors = unknowns[:-1], rows @ unknowns
            value = shares @ np.logaddexp(0, errors) + (lasso + LOGISTIC_RIDGE * parts) @ parts
            slope = (shares * special.expit(errors)) @ rows
            return value, slope + np.r_[lasso + 2 * LOGISTIC_RIDGE * parts, 0]

        first = (self._signs @ (start * sizes)).clip(0)
        found = self._minimum(objective, np.r_[first, (rivals @ first).mean() / 2], steps)
        return found[:-1] @ basis

    def _minimum(self, objective: Callable, start: Array, steps: int) -> Array:
        """The parts stay at zero or above, and any unknowns after them are free."""
        bounds = [(0 if i < len(self._signs) else None, None) for i in range(len(start))]
        solver = {"method": "L-BFGS-B", "options": {"maxiter": steps}}
        return optimize.minimize(objective, start, jac=True, bounds=bounds, **solver).x
