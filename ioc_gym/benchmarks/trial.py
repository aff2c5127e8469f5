"""What a method is given."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym.benchmarks.tasks import Sizes
from ioc_gym.data.demonstrations import Demonstrations


@dataclasses.dataclass(frozen=True)
class Trial:
    """`env` has the nominal dynamics and starts, any features and the discount. Its reward is 0."""

    demonstrations: Demonstrations
    env: gym.Env[Any, Any]
    rng: np.random.Generator
    sizes: Sizes

    def seed(self) -> int:
        """A new draw from `rng`, for a library that takes a whole number."""
        return int(self.rng.integers(2**31))


# A method returns a `Fit` or a `Cost`, for which the benchmark finds the controller; an SB3 policy
# or algorithm; a function from a batch of observations to a batch of actions; a reward, which is a
# `RewardNet` or a function of (observations, actions, next_observations, done); or a pair of a
# policy and a reward.
Method = Callable[[Trial], Any]
