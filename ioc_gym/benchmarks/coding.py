"""Observations and actions of any space as rows for a network. Labels become one-hot."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym.problem.spaces import Labels, as_members


def encoded(space: Any, batch: Any) -> Array:
    if isinstance(space, spaces.Dict) and isinstance(batch, Mapping):
        return np.hstack([encoded(part, batch[key]) for key, part in space.items()])
    rows = np.asarray(batch, float).reshape(len(batch), -1)
    labels = Labels.of(space)
    return rows if labels is None or rows.shape[1] != len(labels.counts) else labels.one_hot(rows)


def box_of(space: Any, rows: Array) -> Any:
    """The space of these encoded members, which is their own if they are rows already."""
    if isinstance(space, spaces.Box) and space.shape == rows.shape[1:]:
        return space
    return spaces.Box(-np.inf, np.inf, rows.shape[1:])


@dataclasses.dataclass(frozen=True)
class CodedPolicy:
    """A `network` on rows, for batches in any spaces. Of labels it takes the highest score."""

    network: Any
    observation_space: Any
    action_space: Any

    def predict(self, observations: Any, *_: Any, **__: Any) -> tuple[Array, None]:
        rows = self.network.predict(encoded(self.observation_space, observations))[0]
        labels = Labels.of(self.action_space)
        return as_members(self.action_space, labels.best(rows) if labels else rows), None


def within_reach(space: Any, shown: Array) -> Any:
    """Some actions' bounds are far wider than any useful action, and an agent explores them all."""
    if not isinstance(space, spaces.Box):
        return space
    reach = 2 * np.abs(shown).max(axis=0)
    reach = np.where(reach > 0, reach, reach.max() or 1)
    low, high = np.maximum(space.low, -reach), np.minimum(space.high, reach)
    return spaces.Box(low.astype(np.float32), high.astype(np.float32))
