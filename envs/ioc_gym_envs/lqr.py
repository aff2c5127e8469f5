"""The paper's linear system: a mass on a line, pushed towards the origin."""

from __future__ import annotations

import functools

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.problem.cost import Cost, Weights
from ioc_gym.problem.env import Start
from ioc_gym_envs import _common as common

FEATURES = {"position": "p**2", "velocity": "v**2", "effort": "u**2"}


def step(dt: float, mass: float, x: Array, a: Array) -> Array:
    p, v, acceleration = x[..., 0], x[..., 1], a[..., 0] / mass
    return np.stack([p + dt * v + dt**2 / 2 * acceleration, v + dt * acceleration], axis=-1)


class LQREnv(common.DrawnEnv):
    """Starts are standard normal. `max_action` is far enough out that experts do not meet it."""

    def __init__(
        self,
        *,
        weights: Weights = (1.0, 0.5, 0.25),
        discount: float = 0.99,
        dt: float = 0.1,
        mass: float = 1.0,
        max_action: float = 100.0,
        noise: common.NoiseSetting = 0.01,
        start: Start | None = None,
        render_mode: str | None = None,
    ) -> None:
        physics = functools.partial(step, dt, mass)
        model = common.noisy_model(physics, ["p", "v"], ["u"], max_action, noise)
        cost = Cost(model, FEATURES, weights, discount)
        super().__init__(model, cost, start=start, render_mode=render_mode)

    def draw(self) -> common.Canvas:
        (p, v), canvas = self.state, common.Canvas(4)
        canvas.line((-4, 0), (4, 0), 2, common.GREY)
        canvas.line((0, -0.4), (0, 0.4), 2, common.INK)
        canvas.line((p, 0), (p + v / 2, 0), 5, common.ORANGE)
        canvas.dot((p, 0), 22, common.BLUE)
        return canvas
