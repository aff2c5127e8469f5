"""Health: an insulin pump that keeps blood glucose in a band."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym_envs.everyday._base import EverydayEnv, Terms, between, near


class GlucoseEnv(EverydayEnv):
    """The changed patient is twice as sensitive to insulin."""

    starts = {"glucose": (80.0, 200.0), "insulin": (0.5, 2.0), "digesting": (0.0, 8.0)}
    actions = ("dose",), between(0, 2)
    noises, change = 2, 2.0

    def kernel(self, x: Array, a: Array, w: Array) -> tuple[Array, ...]:
        glucose, insulin, digesting = x
        uptake = 0.025 * self.factor * insulin * glucose
        glucose = glucose + 0.04 * (170 - glucose) + digesting - uptake + 1.5 * w[0]
        return glucose, 0.8 * insulin + a[0], 0.85 * digesting + 10 * (w[1] > 1.6)

    def terms(self, rng: np.random.Generator) -> Terms:
        return {
            f"max(glucose - {near(rng, 135, 1.1)}, 0)": 0.03,
            f"max({near(rng, 95, 1.1)} - glucose, 0)": near(rng, 0.15),
            "dose**2": near(rng, 0.6),
        }
