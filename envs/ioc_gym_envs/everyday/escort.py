"""Robotics: a cart that accompanies a walker, at a distance."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym_envs.everyday._base import EverydayEnv, Terms, between, drifting, near


class EscortEnv(EverydayEnv):
    """The changed cart has half the thrust."""

    starts = {
        "east": (-4.0, 4.0),
        "north": (-4.0, 4.0),
        "east_speed": (-0.3, 0.3),
        "north_speed": (-0.3, 0.3),
        "walker_east": (-3.0, 3.0),
        "walker_north": (-3.0, 3.0),
    }
    actions = ("push_east", "push_north"), between(-1, 1, 2)
    noises, change = 2, 0.5

    def kernel(self, x: Array, a: Array, w: Array) -> tuple[Array, ...]:
        place, velocity, walker = x[:2], x[2:4], x[4:]
        velocity = 0.8 * velocity + 0.5 * self.factor * a
        return *(place + 0.4 * velocity), *velocity, *drifting(walker, 0, 2.5, 0.99, w)

    def terms(self, rng: np.random.Generator) -> Terms:
        distance = "hypot(east - walker_east, north - walker_north)"
        return {
            f"max({distance} - {near(rng, 1, 1.5)}, 0)": 1.0,
            "push_east**2 + push_north**2": near(rng, 0.6),
        }
