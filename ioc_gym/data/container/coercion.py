"""Take demonstrations in any of the forms that `CostLearner` accepts.

imitation's, Minari's and torch's classes are recognised by their attributes, and never imported.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ioc_gym.data.container.episodes import (
    from_episodes,
    from_pair,
    from_transitions,
    observation_rows,
)
from ioc_gym.data.container.fields import from_fields
from ioc_gym.data.container.observations import join_observations
from ioc_gym.data.container.steps import Steps, join
from ioc_gym.errors import InputError


def as_steps(given: Any) -> Steps:
    if isinstance(given, Steps):
        return given
    if isinstance(given, str | os.PathLike):
        raise TypeError(f"demonstrations={given!r} is a path. Pass load_demonstrations(path).")
    if hasattr(getattr(given, "dataset", None), "acts"):
        given = given.dataset  # A loader would shuffle these, and may drop its last batch.
    if hasattr(given, "acts"):
        if hasattr(given, "next_obs"):
            return from_transitions(given.obs, given.acts, given.next_obs, given.dones)
        return from_pair(given.obs, given.acts)
    if isinstance(given, Mapping):
        return from_fields(given, "The dict of demonstrations")
    if _is_pair(given):
        return from_pair(*given)
    if isinstance(given, np.ndarray) and given.dtype == object:  # As unpickled by NumPy.
        return as_steps(given.tolist())
    if isinstance(given, np.ndarray) or not isinstance(given, Iterable):
        raise TypeError(
            f"demonstrations is a {type(given).__name__}, which does not hold both observations "
            "and actions. Pass (observations, actions), a list of such episodes, Demonstrations, "
            "or imitation's trajectories or transitions."
        )
    items = list(given)
    if not items:
        raise InputError("The demonstrations are empty. Pass at least one episode.")
    if isinstance(items[0], Mapping | Steps) or hasattr(items[0], "next_obs"):
        return join([as_steps(item) for item in items])
    episodes = [_episode(item, index) for index, item in enumerate(items)]
    if hasattr(given, "batch_sampler"):  # A loader's batches are not episodes.
        observations = join_observations([observation_rows(seen) for seen, _ in episodes])
        actions = join_observations([observation_rows(done) for _, done in episodes])
        return Steps(observations, actions)
    return from_episodes(episodes)


def _episode(item: Any, index: int) -> tuple[Any, Any]:
    if hasattr(item, "acts"):
        return item.obs, item.acts
    if hasattr(item, "observations"):
        return item.observations, getattr(item, "actions", None)
    if isinstance(item, tuple | list) and len(item) == 2:
        return item[0], item[1]
    raise TypeError(
        f"Item {index} of the demonstrations is a {type(item).__name__}, so its actions are "
        "missing. Pass each episode as a pair (observations, actions)."
    )


def _is_pair(given: Any) -> bool:
    """Whether two items are observations and actions, rather than two episodes."""
    if not isinstance(given, tuple | list) or len(given) != 2:
        return False
    first, second = given
    if isinstance(second, Mapping | Steps) or hasattr(second, "acts"):
        return False
    if hasattr(second, "observations"):
        return False
    if not isinstance(first, tuple | list) or len(first) != 2:
        return True
    if isinstance(given, tuple) != isinstance(first, tuple):
        return isinstance(given, tuple)
    return not isinstance(first[0], Mapping) and np.ndim(first[0]) < 2
