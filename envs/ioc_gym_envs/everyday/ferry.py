"""Shipping: a ferry that crosses a river in good time, keeping to the fairway."""

from __future__ import annotations

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym_envs.everyday._base import EverydayEnv, Terms, drifting, near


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

    def kernel(self, x: Array, a: Array, w: Array) -> tuple[Array, ...]:
        across, adrift, speed, current = x
        stream = self.factor * current * np.exp(-(((across - 5) / 3) ** 2))
        adrift = adrift + 0.25 * stream + 0.4 * a[1] + 0.04 * w[0]
        current = drifting(current, 0.6, 0.2, 0.97, w[1])
        return across + speed, adrift, 0.8 * speed + 0.1 * a[0], current

    def ends(self, x: Array) -> Array:
        return x[..., 0] > 10

    def terms(self, rng: np.random.Generator) -> Terms:
        return {
            "1": near(rng, 1.5, 1.3),
            "adrift**2": near(rng, 1.5),
            "throttle**2 + thruster**2": 2.0,
        }
