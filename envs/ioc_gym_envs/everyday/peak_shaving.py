"""Energy: a store that flattens a site's draw on the grid."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym_envs.everyday._base import EverydayEnv, Terms, between, near


class PeakShavingEnv(EverydayEnv):
    """The changed store is half as large."""

    starts = {"stored": (1.0, 9.0), "load": (2.0, 6.0), "trend": (-0.3, 0.3)}
    actions = ("charging",), between(-3, 3)
    noises, change = 1, 2.0

    def kernel(self, x: Array, a: Array, w: Array) -> tuple[Array, ...]:
        stored, load, trend = x
        trend = 0.92 * trend - 0.08 * (load - 4) + 0.16 * w[0]
        return stored + 0.5 * self.factor * a[0], load + trend, trend

    def terms(self, rng: np.random.Generator) -> Terms:
        return {
            f"(load + charging - {near(rng, 4, 1.05)})**2": 1.0,
            "charging**2": near(rng, 0.2),
            f"(stored - {near(rng, 5, 1.2)})**2": near(rng, 0.04),
        }
