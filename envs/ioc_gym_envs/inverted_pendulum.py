"""The paper's inverted pendulum. Its input loses all effect at a quarter turn."""

from __future__ import annotations

import functools

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.problem.cost import Cost, Weights
from ioc_gym.problem.env import Start
from ioc_gym_envs import _common as common

FEATURES = {"angle": "p**2", "velocity": "v**2", "effort": "u**2"}


def step(dt: float, gravity: float, friction: float, gain: float, x: Array, a: Array) -> Array:
    p, v, u = x[..., 0], x[..., 1], a[..., 0]
    spin = (1 - dt * friction) * v + dt * gravity * np.sin(p) + gain * np.cos(p) * u
    return np.stack([p + dt * v, spin], axis=-1)


class InvertedPendulumEnv(common.DrawnEnv):
    """The paper's perturbed pendulum is `gravity=1.05, gain=1.05, noise=0.004`."""

    def __init__(
        self,
        *,
        weights: Weights = (100.0, 10.0, 1.0),
        discount: float = 0.9,
        dt: float = 0.01,
        gravity: float = 1.0,
        friction: float = 0.1,
        gain: float = 1.0,
        max_action: float = 50.0,
        noise: common.NoiseSetting = 0.0,
        start: Start = (-1.0, 1.0),
        render_mode: str | None = None,
    ) -> None:
        physics = functools.partial(step, dt, gravity, friction, gain)
        model = common.noisy_model(physics, ["p", "v"], ["u"], max_action, noise)
        cost = Cost(model, FEATURES, weights, discount)
        super().__init__(model, cost, start=start, render_mode=render_mode)

    def draw(self) -> common.Canvas:
        canvas, tip = common.Canvas(1.3), (np.sin(self.state[0]), np.cos(self.state[0]))
        canvas.line((0, 0), (0, 1.2), 2, common.GREY)
        canvas.line((0, 0), tip, 6, common.INK)
        canvas.dot(tip, 24, common.BLUE)
        return canvas
