"""The model of Gymnasium's MountainCarContinuous-v0, registered on import."""

from __future__ import annotations

import functools

import numpy as np
from gymnasium.envs.classic_control.continuous_mountain_car import Continuous_MountainCarEnv

from ioc_gym._runtime import Array
from ioc_gym.models.registry import register_model
from ioc_gym.problem.model import Model


def step(x: Array, a: Array, *, power: float, max_speed: float, left: float, right: float) -> Array:
    push = power * np.clip(a[..., 0], -1, 1) - 0.0025 * np.cos(3 * x[..., 0])
    velocity = np.clip(x[..., 1] + push, -max_speed, max_speed)
    position = np.clip(x[..., 0] + velocity, left, right)
    return np.stack([position, np.where((position == left) & (velocity < 0), 0, velocity)], axis=-1)


def at_goal(x: Array, *, position: float, velocity: float) -> Array:
    return (x[..., 0] >= position) & (x[..., 1] >= velocity)


def build(env: Continuous_MountainCarEnv) -> Model:
    return Model(
        functools.partial(
            step,
            power=env.power,
            max_speed=env.max_speed,
            left=env.min_position,
            right=env.max_position,
        ),
        env.observation_space,  # type: ignore[arg-type]
        env.action_space,  # type: ignore[arg-type]
        state_names=["position", "velocity"],
        action_names=["force"],
        terminal=functools.partial(at_goal, position=env.goal_position, velocity=env.goal_velocity),
    )


# A bonus of 100 on arrival gives the same policy as a cost of 100 (1 - discount) / discount a step.
register_model(
    Continuous_MountainCarEnv,
    build,
    features={"time": "1", "effort": "force**2"},
    discount=0.999,
    weights=(0.1 / 0.999, 0.1),
)
