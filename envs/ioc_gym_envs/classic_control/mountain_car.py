"""The models of Gymnasium's MountainCar and MountainCarContinuous, registered on import."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.envs.classic_control.continuous_mountain_car import Continuous_MountainCarEnv
from gymnasium.envs.classic_control.mountain_car import MountainCarEnv

from ioc_gym._runtime import Array
from ioc_gym.models.registry import GENERIC_DISCOUNT, register_model
from ioc_gym.problem.model import Model

GRAVITY = 0.0025  # where the environment has no attribute for it


class MountainCarPhysics:
    """Either environment's step, with its parameters as they are now."""

    def __init__(self, env: Any) -> None:
        self.is_discrete = isinstance(env, MountainCarEnv)
        self.power = env.force if self.is_discrete else env.power
        self.gravity = env.gravity if self.is_discrete else GRAVITY
        self.left, self.right, self.max_speed = env.min_position, env.max_position, env.max_speed
        self.goal_position, self.goal_velocity = env.goal_position, env.goal_velocity

    def step(self, x: Array, a: Array) -> Array:
        throttle = a[..., 0] - 1 if self.is_discrete else np.clip(a[..., 0], -1, 1)
        push = self.power * throttle - self.gravity * np.cos(3 * x[..., 0])
        velocity = np.clip(x[..., 1] + push, -self.max_speed, self.max_speed)
        position = np.clip(x[..., 0] + velocity, self.left, self.right)
        at_wall = (position == self.left) & (velocity < 0)
        return np.stack([position, np.where(at_wall, 0, velocity)], axis=-1)

    def at_goal(self, x: Array) -> Array:
        return (x[..., 0] >= self.goal_position) & (x[..., 1] >= self.goal_velocity)


def build(env: Any) -> Model:
    physics = MountainCarPhysics(env)
    return Model(
        physics.step,
        env.observation_space,
        env.action_space,
        state_names=["position", "velocity"],
        action_names=["push" if physics.is_discrete else "force"],
        terminal=physics.at_goal,
    )


register_model(MountainCarEnv, build, features="auto", discount=GENERIC_DISCOUNT)
# A bonus of 100 on arrival gives the same policy as a cost of 100 (1 - discount) / discount a step.
FEATURES, WEIGHTS = {"time": "1", "effort": "force**2"}, (0.1 / 0.999, 0.1)
register_model(Continuous_MountainCarEnv, build, features=FEATURES, discount=0.999, weights=WEIGHTS)
