"""The model of Gymnasium's Acrobot, registered on import."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.envs.classic_control.acrobot import AcrobotEnv
from scipy import stats

from ioc_gym._runtime import Array
from ioc_gym.models.registry import GENERIC_DISCOUNT, register_model
from ioc_gym.problem.model import Model

GRAVITY = 9.8


@dataclasses.dataclass(frozen=True)
class AcrobotPhysics:
    """Two links, with a motor at the elbow between them.

    Attributes:
        upper, lower: each link's moment of inertia about its own joint, with all that it carries.
        coupling: the factor of the elbow's cosine in the mass matrix.
        weights: the largest torque of gravity about each joint.
        centrifugal: whether the elbow feels that force, which the "nips" variant leaves out.
    """

    upper: float
    lower: float
    coupling: float
    weights: tuple[float, float]
    centrifugal: bool
    torques: Array
    dt: float
    limits: Array

    def step(self, x: Array, a: Array, w: Array | None = None) -> Array:
        """One step of the classical Runge-Kutta method."""
        torque, dt = self.torques[a[..., 0]] + (0 if w is None else w[..., 0]), self.dt
        start = np.moveaxis(x, -1, 0)
        k1 = self._rates(start, torque)
        k2 = self._rates(start + dt / 2 * k1, torque)
        k3 = self._rates(start + dt / 2 * k2, torque)
        k4 = self._rates(start + dt * k3, torque)
        following = np.moveaxis(start + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4), 0, -1)
        following[..., 2:] = following[..., 2:].clip(-self.limits, self.limits)
        return following

    def _rates(self, state: Array, torque: Array) -> Array:
        shoulder, elbow, swing, bend = state
        reach, whirl = self.coupling * np.cos(elbow), self.coupling * np.sin(elbow)
        whole, shared = self.upper + self.lower + 2 * reach, self.lower + reach
        hanging = self.weights[1] * np.sin(shoulder + elbow)
        on_shoulder = (
            whirl * bend * (bend + 2 * swing) - self.weights[0] * np.sin(shoulder) - hanging
        )
        on_elbow = torque - hanging - self.centrifugal * whirl * swing**2
        bending = (on_elbow - shared / whole * on_shoulder) / (self.lower - shared**2 / whole)
        return np.array([swing, bend, (on_shoulder - shared * bending) / whole, bending])


def is_up(x: Array) -> Array:
    return -np.cos(x[..., 0]) - np.cos(x[..., 0] + x[..., 1]) > 1


def to_state(observation: Array) -> Array:
    angles = np.arctan2(observation[..., 1:4:2], observation[..., 0:4:2])
    return np.concatenate([angles, observation[..., 4:]], axis=-1)


def to_observation(x: Array) -> Array:
    circles = [turn(x[..., joint]) for joint in (0, 1) for turn in (np.cos, np.sin)]
    return np.stack([*circles, x[..., 2], x[..., 3]], axis=-1)


def build(env: Any) -> Model:
    parts = ("_dsdt", "_terminal", "_get_ob")
    if any(getattr(type(env), name) is not getattr(AcrobotEnv, name) for name in parts):
        return Model.from_env(env)
    upper, lower, length = env.LINK_MASS_1, env.LINK_MASS_2, env.LINK_LENGTH_1
    near, far, noise = env.LINK_COM_POS_1, env.LINK_COM_POS_2, env.torque_noise_max
    physics = AcrobotPhysics(
        upper=upper * near**2 + lower * length**2 + env.LINK_MOI,
        lower=lower * far**2 + env.LINK_MOI,
        coupling=lower * length * far,
        weights=(GRAVITY * (upper * near + lower * length), GRAVITY * lower * far),
        centrifugal=env.book_or_nips != "nips",
        torques=np.array(env.AVAIL_TORQUE, float),
        dt=env.dt,
        limits=np.array([env.MAX_VEL_1, env.MAX_VEL_2]),
    )
    high = np.r_[np.pi, np.pi, physics.limits]
    return Model(
        physics.step,
        spaces.Box(-high, high, dtype=np.float64),
        env.action_space,
        noise=[stats.uniform(-noise, 2 * noise)] if noise else None,
        state_names=["shoulder", "elbow", "shoulder_velocity", "elbow_velocity"],
        action_names=["torque"],
        periodic=["shoulder", "elbow"],
        terminal=is_up,
        to_state=to_state,
        to_observation=to_observation,
        observation_space=env.observation_space,
    )


register_model(AcrobotEnv, build, features="auto", discount=GENERIC_DISCOUNT)
