"""The model of links on hinges, whose angles are observed by their cosines and sines."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym.problem.model import Model


def hinged_model(env: Any, step: Any, max_speeds: Sequence[float], **keywords: Any) -> Model:
    """The state is the hinges' angles and then their speeds. `keywords` are those of `Model`."""
    hinges = range(len(max_speeds))
    high = np.r_[np.full(len(hinges), np.pi), max_speeds]
    keywords |= {
        "periodic": hinges,
        "to_state": partial(_to_state, hinges),
        "to_observation": partial(_to_observation, hinges),
        "observation_space": env.observation_space,
    }
    return Model(step, spaces.Box(-high, high, dtype=np.float64), env.action_space, **keywords)


def _to_state(hinges: range, seen: Array) -> Array:
    angles = [np.arctan2(seen[..., 2 * i + 1], seen[..., 2 * i]) for i in hinges]
    return np.stack(angles + [seen[..., 2 * len(hinges) + i] for i in hinges], axis=-1)


def _to_observation(hinges: range, x: Array) -> Array:
    circles = [turn(x[..., i]) for i in hinges for turn in (np.cos, np.sin)]
    return np.stack(circles + [x[..., len(hinges) + i] for i in hinges], axis=-1)
