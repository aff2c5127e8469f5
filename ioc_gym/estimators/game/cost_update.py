"""The weights under which no rival beats the expert.

With d a rival's mean features less the expert's, the paper asks that weights . d >= 0 for all of
them. The cost update minimises a soft maximum of the violations, log mean exp(-weights . d), so the
cheapest rivals count the most. That is convex, and is also the likelihood of maximum entropy.

Under a lasso, a feature gets weight only if those rivals have more of it than the expert does by
some tolerance. The lasso's square raises that tolerance while the rivals are far from the expert,
when nearly any feature would tell them apart.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import optimize

from ioc_gym._runtime import Array

# On weights in natural units: the tolerance, its growth with their sum, and a tie-breaker.
LASSO, SQUARED_LASSO, RIDGE = 0.05, 0.0125, 0.003


@dataclasses.dataclass(frozen=True)
class CostUpdate:
    """For each feature: a factor on the lasso, its natural unit, and whether it is signed."""

    prices: Array
    sizes: Array
    signed: Array

    def weights(self, differences: Array, start: Array | None = None, steps: int = 200) -> Array:
        """`differences` are indexed (rival, feature). The solver takes at most so many `steps`."""
        scaled, identity = differences / self.sizes, np.eye(len(self.sizes))
        # A signed weight is the difference of two positive ones, so that the lasso is smooth.
        signs = np.vstack([identity, -identity[self.signed]])
        prices = np.abs(signs) @ self.prices

        def objective(parts: Array) -> tuple[float, Array]:
            violations, spent = -scaled @ (parts @ signs), prices @ parts
            odds = np.exp(violations - (worst := violations.max()))
            value = worst + np.log(odds.mean()) + (LASSO + SQUARED_LASSO * spent) * spent
            slope = (LASSO + 2 * SQUARED_LASSO * spent) * prices - signs @ (
                odds @ scaled
            ) / odds.sum()
            return value + RIDGE * parts @ parts, slope + 2 * RIDGE * parts

        found = optimize.minimize(
            objective,
            np.zeros(len(signs)) if start is None else np.maximum(signs @ (start * self.sizes), 0),
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, None)] * len(signs),
            options={"maxiter": steps},
        )
        return found.x @ signs / self.sizes
