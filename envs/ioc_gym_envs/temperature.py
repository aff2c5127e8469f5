"""The paper's heated body, which loses heat by conduction and radiation."""

from __future__ import annotations

import functools

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.problem.cost import Cost, Weights
from ioc_gym.problem.env import Start
from ioc_gym_envs import _common as common

FEATURES = {"temperature": "(T / 200 - 3.25)**2", "effort": "(u / 500)**2"}
TARGET = 650.0


def step(
    gain: float, conduction: float, radiation: float, ambient: float, x: Array, a: Array
) -> Array:
    loss = conduction * (x - ambient) + radiation * (np.square(x * x) - ambient**4)
    return x + gain * a - loss


class TemperatureEnv(common.DrawnEnv):
    """Hold 650 K.

    The paper prints `radiation=2.268e-8`, with which the body would lose 3,888 K a step at its
    target. The default is our reading of it, not the authors' word.
    """

    def __init__(
        self,
        *,
        weights: Weights = (0.8, 0.6),
        discount: float = 0.9,
        gain: float = 0.5,
        conduction: float = 5e-4,
        radiation: float = 2.268e-11,
        ambient: float = 290.0,
        max_action: float = 500.0,
        noise: common.NoiseSetting = 2.0,
        start: Start = (450.0, 850.0),
        render_mode: str | None = None,
    ) -> None:
        physics = functools.partial(step, gain, conduction, radiation, ambient)
        model = common.noisy_model(physics, ["T"], ["u"], max_action, noise)
        cost = Cost(model, FEATURES, weights, discount)
        super().__init__(model, cost, start=start, render_mode=render_mode)

    def draw(self) -> common.Canvas:
        canvas, level = common.Canvas(500), np.clip(self.state[0] - TARGET, -420, 420)
        canvas.line((0, -420), (0, 420), 24, common.GREY)
        canvas.line((0, -420), (0, level), 16, common.ORANGE)
        canvas.dot((0, -420), 36, common.ORANGE)
        canvas.line((-110, 0), (110, 0), 2, common.INK)
        return canvas
