"""Water: a reservoir that meets a demand, and ends if it overflows or runs dry."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym_envs.everyday._base import EverydayEnv, Terms, between, drifting, near


class ReservoirEnv(EverydayEnv):
    """The changed river brings 1.3 times the water."""

    starts = {"level": (25.0, 75.0), "inflow": (3.0, 7.0), "demand": (3.5, 6.5)}
    actions = ("release",), between(0, 14)
    noises, change = 2, 1.3

    def kernel(self, x: Array, a: Array, w: Array) -> tuple[Array, ...]:
        level, inflow, demand = x
        level = level + self.factor * inflow - a[0]
        return level, drifting(inflow, 5, 1.6, 0.85, w[0]), drifting(demand, 5, 1.2, 0.9, w[1])

    def ends(self, x: Array) -> Array:
        return (x[..., 0] < 0) | (x[..., 0] > 100)

    def terms(self, rng: np.random.Generator) -> Terms:
        return {
            "1": -10.0,
            "(release - demand)**2": 1.0,
            f"(level - {near(rng, 50, 1.2)})**2": near(rng, 0.003),
        }
