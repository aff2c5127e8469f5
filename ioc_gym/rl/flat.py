"""Stable-Baselines3's agents take no tuples, nested dicts or texts, so those become rows."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym.data.records.observations import stack_observations
from ioc_gym.models.rows import NUMERIC, encoded
from ioc_gym.problem.spaces import Labels, as_members, as_typed, bounds_of, parts_of


class Flat:
    """An environment's spaces as an agent gets them. Most stay as they are."""

    def __init__(self, observation_space: Any, action_space: Any) -> None:
        self.observation_space = self.seen = observation_space
        self.action_space = self.done = action_space
        parts = self.seen.values() if isinstance(self.seen, spaces.Dict) else [self.seen]
        if not all(isinstance(part, NUMERIC) for part in parts):
            width = encoded(self.seen, stack_observations([self.seen.sample()])).shape[1]
            self.observation_space = spaces.Box(-np.inf, np.inf, (width,), np.float64)
        if parts_of(self.done) and (labels := Labels.of(self.done)):
            self.action_space = spaces.MultiDiscrete(list(labels.counts))
        elif parts_of(self.done):
            self.action_space = spaces.Box(*bounds_of(self.done, "action_space"), dtype=np.float64)

    def observations(self, batch: Any) -> Any:
        changed = self.observation_space is not self.seen
        return encoded(self.seen, batch) if changed else as_typed(self.seen, batch)

    def observation(self, observation: Any) -> Any:
        if self.observation_space is self.seen:
            return observation
        return self.observations(stack_observations([observation]))[0]

    def rows(self, actions: Array) -> Array:
        """An agent's actions in the environment's own numbers."""
        labels = Labels.of(self.done) if parts_of(self.done) else None
        return actions if labels is None else actions + labels.low

    def action(self, action: Array) -> Any:
        return (
            action if self.action_space is self.done else as_members(self.done, self.rows(action))
        )


class Flattened(gym.Wrapper[Any, Any, Any, Any]):
    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        self._flat = flat = Flat(env.observation_space, env.action_space)
        self.observation_space, self.action_space = flat.observation_space, flat.action_space

    def reset(self, **keywords: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**keywords)
        return self._flat.observation(observation), info

    def step(self, action: Array) -> Any:
        observation, *rest = self.env.step(self._flat.action(action))
        return self._flat.observation(observation), *rest
