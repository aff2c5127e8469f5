"""Build `Steps` from the layouts that arrays come in."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.container.observations import (
    Observations,
    as_rows,
    count_rows,
    join_observations,
    leaves,
    map_observations,
    stack_observations,
    take_rows,
)
from ioc_gym.data.container.steps import Steps
from ioc_gym.errors import InputError


def from_pair(observations: Any, actions: Any) -> Steps:
    """Independent samples; one episode if there are T + 1 observations; or a block of episodes."""
    if _holds_episodes(observations):
        actions = [None] * len(observations) if actions is None else actions
        if len(actions) != len(observations):
            raise InputError(
                f"There are observations for {len(observations)} episodes and actions for "
                f"{len(actions)}. Pass both for each episode."
            )
        if isinstance(observations, np.ndarray) and isinstance(actions, np.ndarray):
            steps = actions.shape[1] if actions.ndim in (2, 3) else 0
            if observations.ndim == 3 and steps and observations.shape[1] - steps in (0, 1):
                return _from_block(observations, actions, steps)
        return from_episodes(zip(observations, actions, strict=True))
    if actions is None:
        return from_episodes([(observations, None)])
    observations, actions = observation_rows(observations), as_rows(actions, "actions")
    if count_rows(observations) == len(actions) + 1:
        return from_episodes([(observations, actions)])
    return Steps(observations, actions)


def from_episodes(episodes: Iterable[tuple[Any, Any]]) -> Steps:
    """From pairs with T actions and T or T + 1 observations. Missing actions get no columns."""
    seen, done, finals = [], [], []
    for index, (observations, actions) in enumerate(episodes):
        observations = observation_rows(observations)
        unknown = np.empty((max(count_rows(observations) - 1, 0), 0))
        actions = unknown if actions is None else as_rows(actions, "actions")
        count, steps = count_rows(observations), len(actions)
        if count - steps not in (0, 1):
            raise InputError(
                f"Episode {index} has {count} observations and {steps} actions. Pass T actions "
                "with T or T + 1 observations, a row a step."
            )
        if steps:
            final = take_rows(observations, slice(-1, None))
            finals.append(final if count > steps else map_observations(_unknown, final))
            seen.append(take_rows(observations, slice(steps)))
            done.append(actions)
    if not done:
        raise InputError("The demonstrations have no steps. Pass at least one.")
    observations, actions, finals = (join_observations(part) for part in (seen, done, finals))
    return from_flat(observations, actions, np.array([len(each) for each in done]), finals)


def from_transitions(
    observations: Any, actions: Any, following: Any = None, ends: Any = None
) -> Steps:
    """From flat rows. An episode ends where `ends` says so, or where the next row does not start
    from this row's `following` observation. With neither, the rows are independent."""
    observations, actions = observation_rows(observations), as_rows(actions, "actions")
    if (following is None and ends is None) or not len(actions):
        return Steps(observations, actions)
    last = np.zeros(len(actions), bool) if ends is None else as_rows(ends, "ends")[:, 0] != 0
    following = None if following is None else observation_rows(following)
    counts = [count_rows(part) for part in (observations, last, following) if part is not None]
    if any(count != len(actions) for count in counts):
        raise InputError(
            f"There are {len(actions)} actions, but the observations and episode markers have "
            f"{counts} rows. Pass one row a step of each."
        )
    if following is not None:
        moved = map_observations(
            lambda o, f: (o[1:] != f[:-1]).any(axis=1), observations, following
        )
        last[:-1] |= np.any(leaves(moved), axis=0)
    last[-1] = True
    finals = None if following is None else take_rows(following, last)
    return from_flat(observations, actions, lengths_between(last[:-1]), finals)


def from_flat(
    observations: Observations, actions: Array, lengths: Array, finals: Observations | None = None
) -> Steps:
    """From episodes laid end to end, dropping a last action that only pads each to a rectangle."""
    last = np.cumsum(lengths) - 1
    kind = _padding(actions, lengths, last) if _all_unknown(finals) else None
    if kind is None or count_rows(observations) != len(actions):
        return Steps(observations, actions, lengths, finals)
    kept = np.ones(len(actions), bool)
    kept[last] = False
    note = f"The last action of each episode is {kind}, so it was dropped as padding."
    finals = take_rows(observations, last)
    return Steps(take_rows(observations, kept), actions[kept], lengths - 1, finals, (note,))


def from_states(observations: Observations, lengths: Array) -> Steps:
    """From episodes of observations alone, laid end to end."""
    ends = np.cumsum(lengths)
    return from_episodes(
        (take_rows(observations, slice(a, b)), None)
        for a, b in zip(ends - lengths, ends, strict=True)
    )


def lengths_between(breaks: Array) -> Array:
    """Episode lengths, from whether there is a break between each row and the next."""
    return np.diff(np.flatnonzero(np.r_[True, breaks, True]))


def observation_rows(observations: Any) -> Observations:
    if hasattr(observations, "unwrap"):  # imitation's DictObs
        observations = observations.unwrap()
    if isinstance(observations, Sequence) and observations and isinstance(observations[0], Mapping):
        observations = stack_observations(observations)
    return map_observations(lambda values: as_rows(values, "observations"), observations)


def _from_block(observations: Array, actions: Array, steps: int) -> Steps:
    """Episodes of one length, without a loop over them."""
    rows, count = len(actions) * steps, len(actions)
    finals = observations[:, steps] if observations.shape[1] > steps else None
    seen, done = observations[:, :steps].reshape(rows, -1), actions.reshape(rows, -1)
    return from_flat(
        observation_rows(seen), as_rows(done, "actions"), np.full(count, steps), finals
    )


def _padding(actions: Array, lengths: Array, last: Array) -> str | None:
    """A pattern is padding when every episode ends with it and other steps rarely show it."""
    if lengths.min() < 2 or lengths.sum() != len(actions):
        return None
    repeats = np.r_[False, (actions[1:] == actions[:-1]).all(axis=1)]
    patterns = {
        "NaN": np.isnan(actions).all(axis=1),
        "zero": ~actions.any(axis=1),
        "a copy": repeats,
    }
    for kind, matches in patterns.items():
        elsewhere = (matches.sum() - len(last)) / (len(actions) - len(last))
        if matches[last].all() and elsewhere < 0.05:
            return kind
    return None


def _holds_episodes(observations: Any) -> bool:
    if not isinstance(observations, Sequence | np.ndarray) or not np.iterable(observations):
        return False
    try:
        return len(observations) > 0 and np.ndim(observations[0]) == 2
    except ValueError:  # Ragged rows, which `as_rows` reports.
        return False


def _unknown(rows: Array) -> Array:
    return np.full(rows.shape, np.nan)


def _all_unknown(finals: Observations | None) -> bool:
    return finals is None or bool(np.isnan(leaves(finals)[0]).all())
