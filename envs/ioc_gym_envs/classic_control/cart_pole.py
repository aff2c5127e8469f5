"""The model of Gymnasium's CartPole, registered on import."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.envs.classic_control.cartpole import CartPoleEnv

from ioc_gym._runtime import Array
from ioc_gym.models.registry import GENERIC_DISCOUNT, register_model
from ioc_gym.problem.model import Model


class CartPolePhysics:
    """The environment's step, with its parameters as they are now. `length` is half the pole's."""

    def __init__(self, env: Any) -> None:
        self.gravity, self.force_mag, self.tau = env.gravity, env.force_mag, env.tau
        self.masspole, self.total_mass = env.masspole, env.total_mass
        self.length, self.polemass_length = env.length, env.polemass_length
        self.is_explicit = env.kinematics_integrator == "euler"
        self.max_position, self.max_angle = env.x_threshold, env.theta_threshold_radians

    def step(self, x: Array, a: Array) -> Array:
        places, speeds = x[..., ::2], x[..., 1::2]
        sine, cosine = np.sin(x[..., 2]), np.cos(x[..., 2])
        force = np.where(a[..., 0] == 1, self.force_mag, -self.force_mag)
        push = (force + self.polemass_length * x[..., 3] ** 2 * sine) / self.total_mass
        inertia = self.length * (4 / 3 - self.masspole * cosine**2 / self.total_mass)
        turning = (self.gravity * sine - cosine * push) / inertia
        sliding = push - self.polemass_length * turning * cosine / self.total_mass
        following = np.empty(x.shape)
        following[..., 1::2] = speeds + self.tau * np.stack([sliding, turning], axis=-1)
        moving = speeds if self.is_explicit else following[..., 1::2]
        following[..., ::2] = places + self.tau * moving
        return following

    def has_fallen(self, x: Array) -> Array:
        return (np.abs(x[..., 0]) > self.max_position) | (np.abs(x[..., 2]) > self.max_angle)


def build(env: Any, ends: bool = True) -> Model:
    """Where episodes do not end, the pole goes round."""
    physics = CartPolePhysics(env)
    return Model(
        physics.step,
        env.observation_space,
        env.action_space,
        state_names=["position", "velocity", "angle", "angular_velocity"],
        action_names=["push"],
        terminal=physics.has_fallen if ends else None,
        periodic=[] if ends else ["angle"],
    )


register_model(CartPoleEnv, build, features="auto", discount=GENERIC_DISCOUNT)
