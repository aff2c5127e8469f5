"""Process control: a stirred tank whose product is to meet a grade, given in percent."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym_envs.everyday._base import EverydayEnv, Terms, between, drifting, near


class ReactorEnv(EverydayEnv):
    """The changed jacket is fouled, and passes 40% of the heat."""

    starts = {"product": (0.3, 0.7), "temperature": (335.0, 365.0), "grade": (38.0, 62.0)}
    actions = ("jacket",), between(-8, 8)
    noises, change = 1, 0.4

    def kernel(self, x: Array, a: Array, w: Array) -> tuple[Array, ...]:
        product, temperature, grade = x
        made = 0.1 * np.exp(4000 * (1 / 350 - 1 / temperature)) * (1 - product)
        warming = 0.08 * (345 - temperature) + 8 * made + 0.6 * self.factor * a[0]
        return 0.9 * product + made, temperature + warming, drifting(grade, 50, 7, 0.98, w[0])

    def terms(self, rng: np.random.Generator) -> Terms:
        return {"(product - 0.01*grade)**2": 100.0, "jacket**2": near(rng, 0.02, 3)}
