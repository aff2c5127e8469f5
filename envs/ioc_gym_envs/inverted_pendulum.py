"""The paper's inverted pendulum. Its input loses all effect at a quarter turn."""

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
class InvertedPendulumEnv(PlantEnv):
    """The paper's perturbed pendulum is `gravity=1.05, gain=1.05, noise=0.004`."""

    names = ["p", "v"], ["u"]
    definitions: ClassVar = {"angle": "p**2", "velocity": "v**2", "effort": "u**2"}

    weights: Weights = (100.0, 10.0, 1.0)
    discount: float = 0.9
    dt: float = 0.01
    gravity: float = 1.0
    friction: float = 0.1
    gain: float = 1.0
    max_action: float = 50.0
    noise: NoiseSetting = 0.0
    start: Start = (-1.0, 1.0)

    def physics(self, x: Array, a: Array) -> Array:
        p, v, u, dt = x[..., 0], x[..., 1], a[..., 0], self.dt
        push = self.gain * np.cos(p) * u
        spin = (1 - dt * self.friction) * v + dt * self.gravity * np.sin(p) + push
        return np.stack([p + dt * v, spin], axis=-1)

    def draw(self) -> common.Canvas:
        canvas, tip = common.Canvas(1.3), (np.sin(self.state[0]), np.cos(self.state[0]))
        canvas.line((0, 0), (0, 1.2), 2, common.GREY)
        canvas.line((0, 0), tip, 6, common.INK)
        canvas.dot(tip, 24, common.BLUE)
        return canvas
