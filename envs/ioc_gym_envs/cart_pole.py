"""A pole balanced on a cart by a continuous force."""

from __future__ import annotations

import functools

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.problem.cost import Cost, Weights
from ioc_gym.problem.env import Start
from ioc_gym.problem.model import Model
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
    x: Array,
    a: Array,
    w: Array | float = 0.0,
    *,
    dt: float,
    cart_mass: float,
    pole_mass: float,
    length: float,
    gravity: float,
) -> Array:
    """A point mass on a light rod, with the angle measured from upright; semi-implicit Euler."""
    position, v, theta, omega = (x[..., i] for i in range(4))
    sin, cos = np.sin(theta), np.cos(theta)
    push = a[..., 0] + pole_mass * sin * (length * omega**2 - gravity * cos)
    acceleration = push / (cart_mass + pole_mass * sin**2)
    v = v + dt * acceleration
    omega = omega + dt * (gravity * sin - acceleration * cos) / length
    return np.stack([position + dt * v, v, theta + dt * omega, omega], axis=-1) + w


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
        model = Model(
            functools.partial(
                step,
                dt=dt,
                cart_mass=cart_mass,
                pole_mass=pole_mass,
                length=length,
                gravity=gravity,
            ),
            common.unbounded(4),
            common.symmetric(max_action),
            noise=common.additive_noise(noise, 4),
            state_names=["x", "v", "theta", "omega"],
            action_names=["u"],
        )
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
