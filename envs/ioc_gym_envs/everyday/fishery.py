"""Ecology: a fishery that earns by its catch, and ends if the stock collapses."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym_envs.everyday._base import (
    EverydayEnv,
    Terms,
    between,
    columns,
    drifting,
    joined,
    near,
)


class FisheryEnv(EverydayEnv):
    """The changed stock grows back at 60% of the rate."""

    starts = {"stock": (0.3, 1.1), "season": (-1.0, 1.0)}
    actions = ("effort",), between(0, 1)
    noises, change, true_discount = 2, 0.6, 0.98

    @staticmethod
    def kernel(x: Array, a: Array, w: Array, factor: float) -> Array:
        stock, season = columns(x)
        growth = 0.25 * factor * (1 + 0.8 * season) * (1 - stock) - 0.3 * a[..., 0]
        return joined(
            stock * np.exp(growth + 0.1 * w[..., 0]), drifting(season, 0, 0.7, 0.9, w[..., 1])
        )

    @staticmethod
    def ends(x: Array) -> Array:
        return x[..., 0] < 0.1

    @staticmethod
    def terms(rng: np.random.Generator) -> Terms:
        return {"effort*stock": -1.0, "effort**2": near(rng, 0.12), "effort": near(rng, 0.2, 1.5)}
