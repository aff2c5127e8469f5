"""The model of Gymnasium's CartPole, registered on import."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from gymnasium.envs.classic_control.cartpole import CartPoleEnv

from ioc_gym._runtime import Array
from ioc_gym.models.registry import GENERIC_DISCOUNT, register_model
from ioc_gym.problem.model import Model


@dataclasses.dataclass(frozen=True)
class CartPolePhysics:
    """By the environment's own names. `length` is half the pole's."""

    gravity: float
    masspole: float
    total_mass: float
    length: float
    polemass_length: float
    force_mag: float
    tau: float
    kinematics_integrator: str
    x_threshold: float
    theta_threshold_radians: float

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
        moving = speeds if self.kinematics_integrator == "euler" else following[..., 1::2]
        following[..., ::2] = places + self.tau * moving
        return following

    def has_fallen(self, x: Array) -> Array:
        off_track = np.abs(x[..., 0]) > self.x_threshold
        return off_track | (np.abs(x[..., 2]) > self.theta_threshold_radians)


def build(env: Any, ends: bool = True) -> Model:
    """Where episodes do not end, the pole goes round."""
    physics = CartPolePhysics(
        *(getattr(env, field.name) for field in dataclasses.fields(CartPolePhysics))
    )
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
