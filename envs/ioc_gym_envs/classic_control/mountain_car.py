"""The models of Gymnasium's MountainCar and MountainCarContinuous, registered on import."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.envs.classic_control.continuous_mountain_car import Continuous_MountainCarEnv
from gymnasium.envs.classic_control.mountain_car import MountainCarEnv

from ioc_gym._runtime import Array
from ioc_gym.models.registry import GENERIC_DISCOUNT, register_model
from ioc_gym.problem.model import Model

GRAVITY = 0.0025  # where the environment has no attribute for it

Motor = Callable[[Array], Array]  # from an action to its push


def step(
    motor: Motor, gravity: float, max_speed: float, left: float, right: float, x: Array, a: Array
) -> Array:
    push = motor(a[..., 0]) - gravity * np.cos(3 * x[..., 0])
    velocity = np.clip(x[..., 1] + push, -max_speed, max_speed)
    position = np.clip(x[..., 0] + velocity, left, right)
    return np.stack([position, np.where((position == left) & (velocity < 0), 0, velocity)], axis=-1)


def throttle(power: float, force: Array) -> Array:
    return power * np.clip(force, -1, 1)


def at_goal(x: Array, *, position: float, velocity: float) -> Array:
    return (x[..., 0] >= position) & (x[..., 1] >= velocity)


def build(env: Any) -> Model:
    motor: Motor
    if isinstance(env, MountainCarEnv):
        motor, gravity, action = np.array([-env.force, 0, env.force]).take, env.gravity, "push"
    else:
        motor, gravity, action = functools.partial(throttle, env.power), GRAVITY, "force"
    return Model(
        functools.partial(step, motor, gravity, env.max_speed, env.min_position, env.max_position),
        env.observation_space,
        env.action_space,
        state_names=["position", "velocity"],
        action_names=[action],
        terminal=functools.partial(at_goal, position=env.goal_position, velocity=env.goal_velocity),
    )


register_model(MountainCarEnv, build, features="auto", discount=GENERIC_DISCOUNT)
# A bonus of 100 on arrival gives the same policy as a cost of 100 (1 - discount) / discount a step.
register_model(
    Continuous_MountainCarEnv,
    build,
    features={"time": "1", "effort": "force**2"},
    discount=0.999,
    weights=(0.1 / 0.999, 0.1),
)
