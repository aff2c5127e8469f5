"""Shipping: a ferry that crosses a river in good time, keeping to the fairway."""

from __future__ import annotations

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym_envs.everyday._base import (
    EverydayEnv,
    Terms,
    columns,
    drifting,
    joined,
    near,
)


class FerryEnv(EverydayEnv):
    """An episode ends at the far bank. The changed river runs 1.6 times as fast."""

    starts = {
        "across": (0.0, 3.0),
        "adrift": (-1.5, 1.5),
        "speed": (0.0, 0.2),
        "current": (0.3, 0.9),
    }
    actions = ("throttle", "thruster"), spaces.Box(np.array([0, -1], np.float32), 1)
    noises, change, true_discount = 2, 1.6, 0.98

    @staticmethod
    def kernel(x: Array, a: Array, w: Array, factor: float) -> Array:
        across, adrift, speed, current = columns(x)
        stream = factor * current * np.exp(-(((across - 5) / 3) ** 2))
        return joined(
            across + speed,
            adrift + 0.25 * stream + 0.4 * a[..., 1] + 0.04 * w[..., 0],
            0.8 * speed + 0.1 * a[..., 0],
            drifting(current, 0.6, 0.2, 0.97, w[..., 1]),
        )

    @staticmethod
    def ends(x: Array) -> Array:
        return x[..., 0] > 10

    @staticmethod
    def terms(rng: np.random.Generator) -> Terms:
        return {
            "1": near(rng, 1.5, 1.3),
            "adrift**2": near(rng, 1.5),
            "throttle**2 + thruster**2": 2.0,
        }
