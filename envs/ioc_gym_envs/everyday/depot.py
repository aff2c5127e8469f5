"""Logistics: a depot that sends out up to three vans, with a fixed charge for doing so."""

from __future__ import annotations

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym_envs.everyday._base import EverydayEnv, Terms, drifting, near


class DepotEnv(EverydayEnv):
    """The changed vans hold half as much."""

    starts = {"waiting": (0.0, 20.0), "arriving": (1.5, 4.5)}
    actions = ("vans",), spaces.Discrete(4)
    noises, change = 2, 0.55

    def kernel(self, x: Array, a: Array, w: Array) -> tuple[Array, ...]:
        waiting, arriving = x
        left = np.maximum(waiting - 8 * self.factor * a[0], 0)
        new = np.maximum(arriving + 0.8 * w[0], 0)
        return left + new, drifting(arriving, 3, 1, 0.95, w[1])

    def terms(self, rng: np.random.Generator) -> Terms:
        return {
            "waiting": near(rng, 0.12, 1.5),
            "vans": near(rng, 0.8),
            "(vans != 0)": near(rng, 2.5, 1.5),
        }
