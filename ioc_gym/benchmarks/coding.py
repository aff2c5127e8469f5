"""Observations and actions of any space as rows for a network. Labels become one-hot."""

from __future__ import annotations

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


def decoded(space: Any, rows: Array) -> Array:
    """Actions, of which a discrete one is that with the highest score."""
    labels = Labels.of(space)
    return rows if labels is None else as_members(space, labels.best(rows))


def within_reach(space: Any, shown: Array) -> Any:
    """Some actions' bounds are far wider than any useful action, and an agent explores them all."""
    if not isinstance(space, spaces.Box):
        return space
    reach = 2 * np.abs(shown).max(axis=0)
    reach = np.where(reach > 0, reach, reach.max() or 1)
    low, high = np.maximum(space.low, -reach), np.minimum(space.high, reach)
    return spaces.Box(low.astype(np.float32), high.astype(np.float32))
