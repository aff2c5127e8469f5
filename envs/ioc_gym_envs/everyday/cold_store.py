"""Food: a cold store with a compressor of three settings, which costs more at peak hours."""

from __future__ import annotations

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym_envs.everyday._base import EverydayEnv, Terms, drifting, flipping, near


class ColdStoreEnv(EverydayEnv):
    """The changed walls let in 1.6 times the heat."""

    starts = {"inside": (1.0, 7.0), "outside": (14.0, 26.0), "peak": (0.0, 1.0)}
    switches = ("peak",)
    actions = ("compressor",), spaces.Discrete(3)
    noises, change = 3, 1.6

    def kernel(self, x: Array, a: Array, w: Array) -> tuple[Array, ...]:
        inside, outside, peak = x
        leak = 0.02 * self.factor * (outside - inside)
        inside = inside + leak - 0.4 * a[0] + 0.1 * w[0]
        return inside, drifting(outside, 20, 4, 0.97, w[1]), flipping(peak, w[2], on=1.3, off=1.0)

    def terms(self, rng: np.random.Generator) -> Terms:
        return {
            f"(inside - {near(rng, 4, 1.3)})**2": near(rng, 0.1),
            "compressor": 0.3,
            "peak*compressor": near(rng, 0.8, 1.5),
        }
