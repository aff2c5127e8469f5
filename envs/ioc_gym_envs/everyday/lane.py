"""Vehicles: a car that keeps to a winding lane."""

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

    @staticmethod
    def kernel(x: Array, a: Array, w: Array, factor: float) -> Array:
        offset, heading, wheel, bend = columns(x)
        driven = 1.2 * factor  # metres in a step
        return joined(
            offset + driven * np.sin(heading) + 0.03 * w[..., 0],
            heading + driven * (np.sin(wheel) / 2.8 - bend),
            wheel + 0.1 * a[..., 0],
            drifting(bend, 0, 0.012, 0.95, w[..., 1]),
        )

    @staticmethod
    def terms(rng: np.random.Generator) -> Terms:
        return {
            f"(offset - {near(rng, 0.3)})**2": 1.0,
            "heading**2": near(rng, 40),
            "steering**2": near(rng, 10, 3),
        }
