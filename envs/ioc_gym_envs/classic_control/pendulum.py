"""The model of Gymnasium's Pendulum-v1, registered on import."""

from __future__ import annotations

import numpy as np
from gymnasium.envs.classic_control.pendulum import PendulumEnv

from ioc_gym._runtime import Array
from ioc_gym.models.registry import register_model
from ioc_gym.problem.model import Model
from ioc_gym_envs.classic_control._hinges import hinged_model

FEATURES = {"angle": "theta**2", "velocity": "omega**2", "effort": "u**2"}


class PendulumPhysics:
    """The environment's step, with its parameters as they are now."""

    def __init__(self, env: PendulumEnv) -> None:
        self.dt, self.max_speed, self.max_torque = env.dt, env.max_speed, env.max_torque
        self.pull, self.gain = 1.5 * env.g / env.l, 3 / (env.m * env.l**2)

    def step(self, x: Array, a: Array) -> Array:
        angle, torque = x[..., 0], np.clip(a[..., 0], -self.max_torque, self.max_torque)
        speed = x[..., 1] + self.dt * (self.pull * np.sin(angle) + self.gain * torque)
        speed = np.clip(speed, -self.max_speed, self.max_speed)
        return np.stack([angle + self.dt * speed, speed], axis=-1)


def build(env: PendulumEnv) -> Model:
    names = {"state_names": ["theta", "omega"], "action_names": ["u"]}
    return hinged_model(env, PendulumPhysics(env).step, [env.max_speed], **names)


register_model(PendulumEnv, build, features=FEATURES, discount=0.98, weights=(1.0, 0.1, 0.001))
