"""Copies of a system that step together, as an agent sees them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.records.observations import stack_observations
from ioc_gym.models.envs.walk import restart
from ioc_gym.problem.model import Model

COPIES = 64


class Fleet(Protocol):
    observation_space: Any
    action_space: Any

    @property
    def observations(self) -> Any:
        """A batch, of where the copies are now."""

    def step(self, actions: Array) -> tuple[Array, Array, Array]:
        """Each copy's reward, whether it has ended, and whether its time is up."""

    def restart(self, copies: Array) -> None:
        """Reset those with these indices."""


class Environments:
    def __init__(self, make: Callable[[], gym.Env[Any, Any]], rng: np.random.Generator) -> None:
        self._envs = [make() for _ in range(COPIES)]
        self._seen = [restart(env, int(rng.integers(2**31))) for env in self._envs]
        self.observation_space: Any = self._envs[0].observation_space
        self.action_space: Any = self._envs[0].action_space

    @property
    def observations(self) -> Any:
        return stack_observations(self._seen)

    def step(self, actions: Array) -> tuple[Array, Array, Array]:
        results = [env.step(action.copy()) for env, action in zip(self._envs, actions, strict=True)]
        self._seen, rewards, ended, truncated, _ = map(list, zip(*results, strict=True))
        return np.array(rewards, float), np.array(ended), np.array(truncated)

    def restart(self, copies: Array) -> None:
        for copy in copies:
            self._seen[copy] = self._envs[copy].reset()[0]


class Simulations:
    """A model's episodes from some `starts`, which are far quicker as a batch. They pay nothing."""

    def __init__(self, model: Model, starts: Array, rng: np.random.Generator) -> None:
        self._model, self._starts, self._rng = model, starts, rng
        self._states = rng.choice(starts, COPIES)
        self.observation_space: Any = model.observation_space
        self.action_space: Any = model.action_space

    @property
    def observations(self) -> Any:
        return self._model.to_observation(self._states.copy())

    def step(self, actions: Array) -> tuple[Array, Array, Array]:
        self._states = self._model.sample(self._states, actions.reshape(COPIES, -1), self._rng)
        return np.zeros(COPIES), self._model.is_terminal(self._states), np.zeros(COPIES, bool)

    def restart(self, copies: Array) -> None:
        self._states[copies] = self._rng.choice(self._starts, len(copies))
