"""Vehicles: a car that keeps to a winding lane."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym_envs.everyday._base import EverydayEnv, Terms, between, drifting, near


class LaneEnv(EverydayEnv):
    """The changed car drives 1.7 times as fast."""

    starts = {
        "offset": (-1.0, 1.0),
        "heading": (-0.08, 0.08),
        "wheel": (-0.03, 0.03),
        "bend": (-0.01, 0.01),
    }
    actions = ("steering",), between(-0.5, 0.5)
    noises, change = 2, 1.7

    def kernel(self, x: Array, a: Array, w: Array) -> tuple[Array, ...]:
        offset, heading, wheel, bend = x
        driven = 1.2 * self.factor  # metres in a step
        offset = offset + driven * np.sin(heading) + 0.03 * w[0]
        heading = heading + driven * (np.sin(wheel) / 2.8 - bend)
        return offset, heading, wheel + 0.1 * a[0], drifting(bend, 0, 0.012, 0.95, w[1])

    def terms(self, rng: np.random.Generator) -> Terms:
        return {
            f"(offset - {near(rng, 0.3)})**2": 1.0,
            "heading**2": near(rng, 40),
            "steering**2": near(rng, 10, 3),
        }
