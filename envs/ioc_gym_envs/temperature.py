"""The paper's heated body, which loses heat by conduction and radiation."""

from __future__ import annotations

import dataclasses
from typing import ClassVar

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.problem.cost import Weights
from ioc_gym.problem.env import Start
from ioc_gym_envs import _common as common
from ioc_gym_envs._plant import NoiseSetting, PlantEnv

TARGET = 650.0


@dataclasses.dataclass(kw_only=True, eq=False, repr=False)
class TemperatureEnv(PlantEnv):
    """Hold 650 K.

    The paper prints `radiation=2.268e-8`, with which the body would lose 3,888 K a step at its
    target. The default is our reading of it, not the authors' word.
    """

    names = ["T"], ["u"]
    definitions: ClassVar = {"temperature": "(T / 200 - 3.25)**2", "effort": "(u / 500)**2"}

    weights: Weights = (0.8, 0.6)
    discount: float = 0.9
    gain: float = 0.5
    conduction: float = 5e-4
    radiation: float = 2.268e-11
    ambient: float = 290.0
    max_action: float = 500.0
    noise: NoiseSetting = 2.0
    start: Start = (450.0, 850.0)

    def physics(self, x: Array, a: Array) -> Array:
        radiated = self.radiation * (np.square(x * x) - self.ambient**4)
        return x + self.gain * a - (self.conduction * (x - self.ambient) + radiated)

    def draw(self) -> common.Canvas:
        canvas, level = common.Canvas(500), np.clip(self.state[0] - TARGET, -420, 420)
        canvas.line((0, -420), (0, 420), 24, common.GREY)
        canvas.line((0, -420), (0, level), 16, common.ORANGE)
        canvas.dot((0, -420), 36, common.ORANGE)
        canvas.line((-110, 0), (110, 0), 2, common.INK)
        return canvas
