"""The benchmark's small systems, and its sizes."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import gymnasium as gym

# An environment with its physical parameters scaled by a factor; 1 is the nominal one.
Task = Callable[[float], Any]

TASKS: dict[str, Task] = {
    "LQR": lambda k: gym.make("ioc_gym/LQR-v0", mass=k),
    "Temperature": lambda k: gym.make(
        "ioc_gym/Temperature-v0", gain=0.5 / k, radiation=2.268e-11 * k
    ),
    "InvertedPendulum": lambda k: gym.make("ioc_gym/InvertedPendulum-v0", gravity=k, gain=k),
    "CartPole": lambda k: gym.make("ioc_gym/CartPole-v0", length=0.8 * k, cart_mass=k),
    "PlanarQuadrotor": lambda k: gym.make("ioc_gym/PlanarQuadrotor-v0", mass=k, inertia=0.05 * k),
    "Pendulum-v1": lambda k: gym.make("Pendulum-v1", g=10 * k),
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
