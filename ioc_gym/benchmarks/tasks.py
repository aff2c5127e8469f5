"""The benchmark's small systems, and its sizes."""

from __future__ import annotations

import dataclasses
import inspect
import math
from collections.abc import Callable
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

# An environment with its physical parameters scaled by a factor; 1 is the nominal one.
Task = Callable[[float], Any]


def _scaled(name: str, **powers: int) -> Task:
    """Each of these keywords of the environment gets its default times that power of the factor."""

    def task(factor: float) -> Any:
        usual = inspect.signature(load_env_creator(str(gym.spec(name).entry_point))).parameters
        return gym.make(name, **{key: usual[key].default * factor**p for key, p in powers.items()})

    return task


TASKS = {
    "LQR": _scaled("ioc_gym/LQR-v0", mass=1),
    "Temperature": _scaled("ioc_gym/Temperature-v0", gain=-1, radiation=1),
    "InvertedPendulum": _scaled("ioc_gym/InvertedPendulum-v0", gravity=1, gain=1),
    "CartPole": _scaled("ioc_gym/CartPole-v0", length=1, cart_mass=1),
    "PlanarQuadrotor": _scaled("ioc_gym/PlanarQuadrotor-v0", mass=1, inertia=1),
    "Pendulum-v1": _scaled("Pendulum-v1", g=1),
}


@dataclasses.dataclass(frozen=True)
class Sizes:
    episodes: int = 64
    steps: int = 40  # of a demonstration, and of a test
    test_episodes: int = 10
    clone_steps: int = 4000
    rl_steps: int = 20_000
    adversarial_steps: int = 300_000

    def with_rl(self, factor: float) -> Sizes:
        """With this factor on the steps of everything that learns by RL."""
        own, theirs = (math.ceil(factor * n) for n in (self.rl_steps, self.adversarial_steps))
        return dataclasses.replace(self, rl_steps=own, adversarial_steps=theirs)


QUICK = Sizes(16, 20, 4, 1000, 2000, 20_000)
# With someone else's demonstrations, `steps` only caps the length of a test.
RECORDED = Sizes(steps=10_000, test_episodes=4)
QUICK_RECORDED = dataclasses.replace(QUICK, steps=200, test_episodes=2)
EVERYDAY = Sizes(episodes=20, steps=100, test_episodes=256)
QUICK_EVERYDAY = Sizes(20, 100, 64, 1000, 5000, 50_000)  # With less, a fresh agent learns little.
