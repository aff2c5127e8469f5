"""A pole balanced on a cart by a continuous force."""

from __future__ import annotations

import functools

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.problem.cost import Cost, Weights
from ioc_gym.problem.env import Start
from ioc_gym_envs import _common as common

FEATURES = {
    "position": "x**2",
    "velocity": "v**2",
    "angle": "theta**2",
    "spin": "omega**2",
    "effort": "u**2",
}
REACH = np.array([1.0, 0.5, 0.3, 0.5])


def step(
    dt: float, cart_mass: float, pole_mass: float, length: float, gravity: float, x: Array, a: Array
) -> Array:
    """A point mass on a light rod, with the angle measured from upright; semi-implicit Euler."""
    position, v, theta, omega = (x[..., i] for i in range(4))
    sin, cos = np.sin(theta), np.cos(theta)
    push = a[..., 0] + pole_mass * sin * (length * omega**2 - gravity * cos)
    acceleration = push / (cart_mass + pole_mass * sin**2)
    v = v + dt * acceleration
    omega = omega + dt * (gravity * sin - acceleration * cos) / length
    return np.stack([position + dt * v, v, theta + dt * omega, omega], axis=-1)


class CartPoleEnv(common.DrawnEnv):
    def __init__(
        self,
        *,
        weights: Weights = (2.0, 1.0, 10.0, 1.0, 0.1),
        discount: float = 0.98,
        dt: float = 0.05,
        cart_mass: float = 1.0,
        pole_mass: float = 0.2,
        length: float = 0.8,
        gravity: float = 9.81,
        max_action: float = 50.0,
        noise: common.NoiseSetting = 0.002,
        start: Start = (-REACH, REACH),
        render_mode: str | None = None,
    ) -> None:
        physics = functools.partial(step, dt, cart_mass, pole_mass, length, gravity)
        states = ["x", "v", "theta", "omega"]
        model = common.noisy_model(physics, states, ["u"], max_action, noise)
        self._length = length
        cost = Cost(model, FEATURES, weights, discount)
        super().__init__(model, cost, start=start, render_mode=render_mode)

    def draw(self) -> common.Canvas:
        (x, _, theta, _), canvas = self.state, common.Canvas(2)
        tip = (x + self._length * np.sin(theta), self._length * np.cos(theta))
        canvas.line((-2, -0.16), (2, -0.16), 2, common.GREY)
        canvas.line((x - 0.15, 0), (x + 0.15, 0), 18, common.BLUE)
        canvas.line((x, 0), tip, 4, common.INK)
        canvas.dot(tip, 14, common.ORANGE)
        return canvas
