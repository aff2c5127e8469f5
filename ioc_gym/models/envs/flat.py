"""Stable-Baselines3's agents take no tuples, nested dicts, texts or scalars, and count from 0."""

from __future__ import annotations

import dataclasses
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym.models.rows import Rows, decoded, encoded, encoded_widths
from ioc_gym.problem.spaces import Labels, as_members, as_row, bounds_of, keyed
from ioc_gym.problem.views import Chain, Effect, View


class Encoded(Effect):
    """Observations become rows, in which labels are one-hot."""

    def inward(self, batch: Any) -> Any:
        return keyed(self.inner_space, decoded(self.inner_space, np.asarray(batch, float)))

    def outward(self, batch: Any) -> Any:
        return encoded(self.inner_space, batch)


@dataclasses.dataclass(frozen=True)
class Recounted(Effect):
    """Actions become a row, whose labels count from 0 and not from their `firsts`."""

    firsts: tuple[int, ...]

    def inward(self, batch: Any) -> Any:
        return np.reshape(batch, (len(batch), -1)) + self.firsts

    def outward(self, batch: Any) -> Any:
        return np.reshape(batch, (len(batch), -1)) - self.firsts


def flat_view(seen: Any, done: Any) -> View:
    """How an agent sees these observation and action spaces; empty if they suit it already."""
    name, observing, acting = "vec_env's flattening", Chain(), Chain()
    if not all(map(_is_plain, seen.values() if isinstance(seen, spaces.Dict) else [seen])):
        rows = spaces.Box(-np.inf, np.inf, (sum(encoded_widths(seen)),), np.float64)
        observing = Chain([Encoded(name, seen, rows)])
    if not _is_plain(done) or (done.dtype.kind != "f" and isinstance(done, spaces.Box)):
        row: Any = spaces.Box(*bounds_of(done, "action_space"), dtype=np.float64)
        if labels := Labels.of(done):
            counts = list(labels.counts)
            row = spaces.MultiDiscrete(counts) if counts[1:] else spaces.Discrete(counts[0])
        acting = Chain([Recounted(name, done, row, labels.firsts if labels else (0,))])
    return View(observing, acting)


def _is_plain(space: Any) -> bool:
    if isinstance(space, spaces.Box):
        return bool(space.shape)
    labels = None if space.shape is None else Labels.of(space)
    return labels is not None and len(space.shape) < 2 and not any(labels.firsts)


def flat_observation(view: View, observation: Any) -> Any:
    if not view.observations:
        return observation
    row = Rows(view.observations[0].inner_space).row(observation)
    return view.observations.outward(row[None])[0]


def own_action(view: View, action: Array) -> Any:
    """An agent's action as a member of the environment's space."""
    if not view.actions:
        return action
    return as_members(view.actions[0].inner_space, view.actions.inward(as_row(action)[None])[0])


class Flattened(gym.Wrapper[Any, Any, Any, Any]):
    """An environment as it is seen through its `flat_view`."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        self.view = view = flat_view(env.observation_space, env.action_space)
        self.observation_space = view.observations.outer_space(env.observation_space)
        self.action_space = view.actions.outer_space(env.action_space)

    def reset(self, **keywords: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**keywords)
        return flat_observation(self.view, observation), info

    def step(self, action: Array) -> Any:
        observation, *rest = self.env.step(own_action(self.view, action))
        return flat_observation(self.view, observation), *rest
