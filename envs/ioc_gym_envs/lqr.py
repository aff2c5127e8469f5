"""The paper's linear system: a mass on a line, pushed towards the origin."""

from __future__ import annotations

import dataclasses
from typing import ClassVar

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.problem.cost import Weights
from ioc_gym.problem.env import Start
from ioc_gym_envs import _common as common
from ioc_gym_envs._plant import NoiseSetting, PlantEnv


@dataclasses.dataclass(kw_only=True, eq=False, repr=False)
class LQREnv(PlantEnv):
    """Starts are standard normal. `max_action` is far enough out that experts do not meet it."""

    names = ["p", "v"], ["u"]
    definitions: ClassVar = {"position": "p**2", "velocity": "v**2", "effort": "u**2"}

    weights: Weights = (1.0, 0.5, 0.25)
    discount: float = 0.99
    dt: float = 0.1
    mass: float = 1.0
    max_action: float = 100.0
    noise: NoiseSetting = 0.01
    start: Start | None = None

    def physics(self, x: Array, a: Array) -> Array:
        p, v, acceleration, dt = x[..., 0], x[..., 1], a[..., 0] / self.mass, self.dt
        return np.stack([p + dt * v + dt**2 / 2 * acceleration, v + dt * acceleration], axis=-1)

    def draw(self) -> common.Canvas:
        (p, v), canvas = self.state, common.Canvas(4)
        canvas.line((-4, 0), (4, 0), 2, common.GREY)
        canvas.line((0, -0.4), (0, 0.4), 2, common.INK)
        canvas.line((p, 0), (p + v / 2, 0), 5, common.ORANGE)
        canvas.dot((p, 0), 22, common.BLUE)
        return canvas
