"""The model of Gymnasium's Pendulum-v1, registered on import."""

from __future__ import annotations

import functools

import numpy as np
from gymnasium import spaces
from gymnasium.envs.classic_control.pendulum import PendulumEnv

from ioc_gym._runtime import Array
from ioc_gym.models.registry import register_model
from ioc_gym.problem.model import Model


def step(
    dt: float, pull: float, gain: float, max_speed: float, max_torque: float, x: Array, a: Array
) -> Array:
    angle, torque = x[..., 0], np.clip(a[..., 0], -max_torque, max_torque)
    speed = np.clip(x[..., 1] + dt * (pull * np.sin(angle) + gain * torque), -max_speed, max_speed)
    return np.stack([angle + dt * speed, speed], axis=-1)


def to_state(observation: Array) -> Array:
    angle = np.arctan2(observation[..., 1], observation[..., 0])
    return np.stack([angle, observation[..., 2]], axis=-1)


def to_observation(x: Array) -> Array:
    return np.stack([np.cos(x[..., 0]), np.sin(x[..., 0]), x[..., 1]], axis=-1)


def build(env: PendulumEnv) -> Model:
    limits = np.array([np.pi, env.max_speed])
    pull, gain = 1.5 * env.g / env.l, 3 / (env.m * env.l**2)
    return Model(
        functools.partial(step, env.dt, pull, gain, env.max_speed, env.max_torque),
        spaces.Box(-limits, limits, dtype=np.float64),
        env.action_space,
        state_names=["theta", "omega"],
        action_names=["u"],
        periodic=["theta"],
        to_state=to_state,
        to_observation=to_observation,
        observation_space=env.observation_space,
    )


register_model(
    PendulumEnv,
    build,
    features={"angle": "theta**2", "velocity": "omega**2", "effort": "u**2"},
    discount=0.98,
    weights=(1.0, 0.1, 0.001),
)
