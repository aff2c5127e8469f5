"""A quadrotor in a vertical plane, hovering at the origin."""

from __future__ import annotations

import functools

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.problem.cost import Cost, Weights
from ioc_gym.problem.env import Start
from ioc_gym_envs import _common as common

FEATURES = {
    "offset": "x**2",
    "height": "y**2",
    "tilt": "theta**2",
    "drift": "vx**2",
    "climb": "vy**2",
    "spin": "omega**2",
    "effort": "left**2 + right**2",
}
REACH = np.array([0.8, 0.8, 0.3, 0.5, 0.5, 0.5])


def step(
    dt: float, mass: float, inertia: float, arm: float, gravity: float, x: Array, a: Array
) -> Array:
    """Actions are each rotor's thrust beyond what hovering takes; semi-implicit Euler."""
    theta, left, right = x[..., 2], a[..., 0], a[..., 1]
    lift = gravity + (left + right) / mass
    vx = x[..., 3] - dt * lift * np.sin(theta)
    vy = x[..., 4] + dt * (lift * np.cos(theta) - gravity)
    omega = x[..., 5] + dt * arm / inertia * (right - left)
    pose = [x[..., 0] + dt * vx, x[..., 1] + dt * vy, theta + dt * omega]
    return np.stack([*pose, vx, vy, omega], axis=-1)


class PlanarQuadrotorEnv(common.DrawnEnv):
    def __init__(
        self,
        *,
        weights: Weights = (4.0, 6.0, 3.0, 1.0, 1.5, 0.5, 1.0),
        discount: float = 0.95,
        dt: float = 0.1,
        mass: float = 1.0,
        inertia: float = 0.05,
        arm: float = 0.25,
        gravity: float = 9.81,
        max_action: float = 4.5,
        noise: common.NoiseSetting = 0.002,
        start: Start = (-REACH, REACH),
        render_mode: str | None = None,
    ) -> None:
        physics = functools.partial(step, dt, mass, inertia, arm, gravity)
        states = ["x", "y", "theta", "vx", "vy", "omega"]
        model = common.noisy_model(physics, states, ["left", "right"], max_action, noise)
        self._arm = arm
        cost = Cost(model, FEATURES, weights, discount)
        super().__init__(model, cost, start=start, render_mode=render_mode)

    def draw(self) -> common.Canvas:
        centre, theta, canvas = self.state[:2], self.state[2], common.Canvas(1.5)
        along, up = np.array([[np.cos(theta), np.sin(theta)], [-np.sin(theta), np.cos(theta)]])
        canvas.dot((0, 0), 8, common.GREY)
        canvas.line(centre - self._arm * along, centre + self._arm * along, 6, common.INK)
        for side in (-1, 1):
            hub = centre + side * self._arm * along + 0.07 * up
            canvas.line(hub - 0.1 * along, hub + 0.1 * along, 4, common.BLUE)
        return canvas
