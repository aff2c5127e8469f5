"""The time that an expert spends in each state of a finite system, in place of its steps."""

from __future__ import annotations

from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.errors import InputError
from ioc_gym.problem.finite import FiniteSystem


def is_occupancy(given: Any) -> bool:
    return isinstance(given, np.ndarray) and given.ndim == 1 and given.dtype.kind in "iuf"


def checked_occupancy(times: Array, system: FiniteSystem) -> Array:
    usable = np.isfinite(times).all() and times.any() and times.min() >= 0
    if len(times) != system.n_states or not usable:
        raise InputError(
            f"A vector of {len(times)} numbers is no occupancy of {system.n_states} states. Pass "
            "the time spent in each, which is at least 0, or episodes of (states, actions)."
        )
    return times.astype(float)


def visited(times: Array) -> Samples:
    """The states that have any time, with actions that stand for nothing."""
    states = np.flatnonzero(times)
    return Samples(1.0 * states[:, None], np.zeros((len(states), 1)), states, states < 0)
