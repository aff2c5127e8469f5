"""A pole balanced on a cart by a continuous force."""

from __future__ import annotations

import dataclasses
from typing import ClassVar

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.problem.cost import Weights
from ioc_gym.problem.env import Start
from ioc_gym_envs import _common as common
from ioc_gym_envs._plant import NoiseSetting, PlantEnv

REACH = np.array([1.0, 0.5, 0.3, 0.5])


@dataclasses.dataclass(kw_only=True, eq=False, repr=False)
class CartPoleEnv(PlantEnv):
    names = ["x", "v", "theta", "omega"], ["u"]
    definitions: ClassVar = {
        "position": "x**2",
        "velocity": "v**2",
        "angle": "theta**2",
        "spin": "omega**2",
        "effort": "u**2",
    }

    weights: Weights = (2.0, 1.0, 10.0, 1.0, 0.1)
    discount: float = 0.98
    dt: float = 0.05
    cart_mass: float = 1.0
    pole_mass: float = 0.2
    length: float = 0.8
    gravity: float = 9.81
    max_action: float = 50.0
    noise: NoiseSetting = 0.002
    start: Start = (-REACH, REACH)

    def physics(self, x: Array, a: Array) -> Array:
        """A point mass on a light rod, whose angle is from upright; semi-implicit Euler."""
        position, v, theta, omega = (x[..., i] for i in range(4))
        sin, cos, dt = np.sin(theta), np.cos(theta), self.dt
        push = a[..., 0] + self.pole_mass * sin * (self.length * omega**2 - self.gravity * cos)
        acceleration = push / (self.cart_mass + self.pole_mass * sin**2)
        v = v + dt * acceleration
        omega = omega + dt * (self.gravity * sin - acceleration * cos) / self.length
        return np.stack([position + dt * v, v, theta + dt * omega, omega], axis=-1)

    def draw(self) -> common.Canvas:
        (x, _, theta, _), canvas = self.state, common.Canvas(2)
        tip = (x + self.length * np.sin(theta), self.length * np.cos(theta))
        canvas.line((-2, -0.16), (2, -0.16), 2, common.GREY)
        canvas.line((x - 0.15, 0), (x + 0.15, 0), 18, common.BLUE)
        canvas.line((x, 0), tip, 4, common.INK)
        canvas.dot(tip, 14, common.ORANGE)
        return canvas
