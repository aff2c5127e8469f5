"""The model of Gymnasium's Acrobot, registered on import."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.envs.classic_control.acrobot import AcrobotEnv
from scipy import stats

from ioc_gym._runtime import Array
from ioc_gym.models.registry import GENERIC_DISCOUNT, register_model
from ioc_gym.problem.model import Model
from ioc_gym_envs.classic_control._hinges import hinged_model

GRAVITY = 9.8


class AcrobotPhysics:
    """Two links, with a motor at the elbow between them.

    Attributes:
        upper, lower: each link's moment of inertia about its own joint, with all that it carries.
        coupling: the factor of the elbow's cosine in the mass matrix.
        weights: the largest torque of gravity about each joint.
        centrifugal: whether the elbow feels that force, which the "nips" variant leaves out.
    """

    def __init__(self, env: Any) -> None:
        upper, lower, length = env.LINK_MASS_1, env.LINK_MASS_2, env.LINK_LENGTH_1
        near, far = env.LINK_COM_POS_1, env.LINK_COM_POS_2
        self.upper = upper * near**2 + lower * length**2 + env.LINK_MOI
        self.lower, self.coupling = lower * far**2 + env.LINK_MOI, lower * length * far
        self.weights = GRAVITY * (upper * near + lower * length), GRAVITY * lower * far
        self.centrifugal, self.dt = env.book_or_nips != "nips", env.dt
        self.torques = np.array(env.AVAIL_TORQUE, float)
        self.limits = np.array([env.MAX_VEL_1, env.MAX_VEL_2])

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
        whirling = whirl * bend * (bend + 2 * swing)
        on_shoulder = whirling - self.weights[0] * np.sin(shoulder) - hanging
        on_elbow = torque - hanging - self.centrifugal * whirl * swing**2
        bending = (on_elbow - shared / whole * on_shoulder) / (self.lower - shared**2 / whole)
        return np.array([swing, bend, (on_shoulder - shared * bending) / whole, bending])


def is_up(x: Array) -> Array:
    return -np.cos(x[..., 0]) - np.cos(x[..., 0] + x[..., 1]) > 1


def build(env: Any) -> Model:
    parts = ("_dsdt", "_terminal", "_get_ob")
    if any(getattr(type(env), name) is not getattr(AcrobotEnv, name) for name in parts):
        return Model.from_env(env)
    physics, noise = AcrobotPhysics(env), env.torque_noise_max
    keywords = {
        "noise": [stats.uniform(-noise, 2 * noise)] if noise else None,
        "state_names": ["shoulder", "elbow", "shoulder_velocity", "elbow_velocity"],
        "action_names": ["torque"],
    }
    return hinged_model(env, physics.step, physics.limits.tolist(), terminal=is_up, **keywords)


register_model(AcrobotEnv, build, features="auto", discount=GENERIC_DISCOUNT)
