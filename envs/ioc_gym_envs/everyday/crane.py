"""Construction: a crane that takes its trolley to a mark without swinging the load."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym_envs.everyday._base import EverydayEnv, Terms, between, drifting, near


class CraneEnv(EverydayEnv):
    """The changed rope is 2.5 times as long."""

    starts = {
        "trolley": (-3.0, 3.0),
        "speed": (-0.3, 0.3),
        "swing": (-0.2, 0.2),
        "swing_rate": (-0.2, 0.2),
        "mark": (-3.0, 3.0),
    }
    actions = ("drive",), between(-4, 4)
    noises, change = 1, 2.5

    def kernel(self, x: Array, a: Array, w: Array) -> tuple[Array, ...]:
        trolley, speed, swing, rate, mark = x
        speed, rope = speed + 0.2 * a[0], 4 * self.factor
        rate = 0.99 * rate - 0.2 * (9.81 * np.sin(swing) + a[0] * np.cos(swing)) / rope
        mark = drifting(mark, 0, 2, 0.995, w[0])
        return trolley + 0.2 * speed, speed, swing + 0.2 * rate, rate, mark

    def terms(self, rng: np.random.Generator) -> Terms:
        return {"(trolley - mark)**2": 1.0, "swing**2": near(rng, 60), "drive**2": near(rng, 0.6)}
