"""The spaces in which a network or an agent works."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym.problem.spaces import Amounts, Labels


def box_of(space: Any, rows: Array) -> Any:
    """The space of these encoded members, which is their own if they are rows already."""
    if isinstance(space, spaces.Box) and space.shape == rows.shape[1:]:
        return space
    return spaces.Box(-np.inf, np.inf, rows.shape[1:])


def reachable(actions: Amounts | Labels, shown: Array) -> Amounts | Labels:
    """The actions near the `shown` ones. A coordinate never used may go as far as the largest."""
    sizes = np.abs(shown).max(axis=0)
    return actions.within_reach(shown, np.where(sizes > 0, 0, sizes.max() or 1))


def within_reach(space: Any, shown: Array) -> Any:
    """An action space, narrowed to what is `reachable` if it is a `Box`."""
    if not isinstance(space, spaces.Box):
        return space
    near = reachable(Amounts(space.low, space.high), shown)
    return spaces.Box(near.low.astype(np.float32), near.high.astype(np.float32))
