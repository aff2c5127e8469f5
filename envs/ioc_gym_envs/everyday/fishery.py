"""Ecology: a fishery that earns by its catch, and ends if the stock collapses."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym_envs.everyday._base import EverydayEnv, Terms, between, drifting, near


class FisheryEnv(EverydayEnv):
    """The changed stock grows back at 60% of the rate."""

    starts = {"stock": (0.3, 1.1), "season": (-1.0, 1.0)}
    actions = ("effort",), between(0, 1)
    noises, change, true_discount = 2, 0.6, 0.98

    def kernel(self, x: Array, a: Array, w: Array) -> tuple[Array, ...]:
        stock, season = x
        growth = 0.25 * self.factor * (1 + 0.8 * season) * (1 - stock) - 0.3 * a[0]
        return stock * np.exp(growth + 0.1 * w[0]), drifting(season, 0, 0.7, 0.9, w[1])

    def ends(self, x: Array) -> Array:
        return x[..., 0] < 0.1

    def terms(self, rng: np.random.Generator) -> Terms:
        return {"effort*stock": -1.0, "effort**2": near(rng, 0.12), "effort": near(rng, 0.2, 1.5)}
