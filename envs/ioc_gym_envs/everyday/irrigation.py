"""Agriculture: a field that is watered when that is cheap, and must not dry out."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym_envs.everyday._base import EverydayEnv, Terms, between, drifting, near


class IrrigationEnv(EverydayEnv):
    """The changed field loses water 1.6 times as fast."""

    starts = {
        "topsoil": (10.0, 30.0),
        "roots": (18.0, 32.0),
        "sun": (0.6, 1.4),
        "tariff": (0.6, 1.4),
    }
    actions = ("water",), between(0, 6)
    noises, change = 2, 1.6

    def kernel(self, x: Array, a: Array, w: Array) -> tuple[Array, ...]:
        topsoil, roots, sun, tariff = x
        seeping, loss = 0.2 * (topsoil - roots), 0.025 * self.factor * sun
        topsoil = topsoil + a[0] - seeping - loss * topsoil
        roots = roots + seeping - loss * roots
        return topsoil, roots, drifting(sun, 1, 0.3, 0.9, w[0]), drifting(tariff, 1, 0.3, 0.8, w[1])

    def terms(self, rng: np.random.Generator) -> Terms:
        return {
            f"max({near(rng, 25, 1.15)} - roots, 0)**2": near(rng, 0.15),
            "tariff*water": 1.0,
            "water**2": near(rng, 0.1),
        }
