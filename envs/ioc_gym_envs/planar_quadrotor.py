"""A quadrotor in a vertical plane, hovering at the origin."""

from __future__ import annotations

import dataclasses
from typing import ClassVar

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.problem.cost import Weights
from ioc_gym.problem.env import Start
from ioc_gym_envs import _common as common
from ioc_gym_envs._plant import NoiseSetting, PlantEnv

REACH = np.array([0.8, 0.8, 0.3, 0.5, 0.5, 0.5])


@dataclasses.dataclass(kw_only=True, eq=False, repr=False)
class PlanarQuadrotorEnv(PlantEnv):
    names = ["x", "y", "theta", "vx", "vy", "omega"], ["left", "right"]
    definitions: ClassVar = {
        "offset": "x**2",
        "height": "y**2",
        "tilt": "theta**2",
        "drift": "vx**2",
        "climb": "vy**2",
        "spin": "omega**2",
        "effort": "left**2 + right**2",
    }

    weights: Weights = (4.0, 6.0, 3.0, 1.0, 1.5, 0.5, 1.0)
    discount: float = 0.95
    dt: float = 0.1
    mass: float = 1.0
    inertia: float = 0.05
    arm: float = 0.25
    gravity: float = 9.81
    max_action: float = 4.5
    noise: NoiseSetting = 0.002
    start: Start = (-REACH, REACH)

    def physics(self, x: Array, a: Array) -> Array:
        """Actions are each rotor's thrust beyond what hovering takes; semi-implicit Euler."""
        theta, left, right, dt = x[..., 2], a[..., 0], a[..., 1], self.dt
        lift = self.gravity + (left + right) / self.mass
        vx = x[..., 3] - dt * lift * np.sin(theta)
        vy = x[..., 4] + dt * (lift * np.cos(theta) - self.gravity)
        omega = x[..., 5] + dt * self.arm / self.inertia * (right - left)
        pose = [x[..., 0] + dt * vx, x[..., 1] + dt * vy, theta + dt * omega]
        return np.stack([*pose, vx, vy, omega], axis=-1)

    def draw(self) -> common.Canvas:
        centre, theta, canvas = self.state[:2], self.state[2], common.Canvas(1.5)
        along, up = np.array([[np.cos(theta), np.sin(theta)], [-np.sin(theta), np.cos(theta)]])
        canvas.dot((0, 0), 8, common.GREY)
        canvas.line(centre - self.arm * along, centre + self.arm * along, 6, common.INK)
        for side in (-1, 1):
            hub = centre + side * self.arm * along + 0.07 * up
            canvas.line(hub - 0.1 * along, hub + 0.1 * along, 4, common.BLUE)
        return canvas
