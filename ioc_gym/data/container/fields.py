"""Named arrays, as npz files, flat HDF5 files and dicts hold them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.container.episodes import (
    from_flat,
    from_pair,
    from_states,
    from_transitions,
    lengths_between,
    observation_rows,
)
from ioc_gym.data.container.observations import as_rows, count_rows, take_rows
from ioc_gym.data.container.steps import VERSION, Steps
from ioc_gym.errors import InputError, listed

OBSERVATIONS = ("observations", "obs", "observation", "states", "state", "x")
ACTIONS = ("actions", "acts", "action", "act", "controls", "u", "a")
FOLLOWING = ("next_observations", "next_obs", "next_observation", "next_states")
ENDS = ("terminals", "timeouts", "dones", "done", "terminations", "truncations")
EPISODE_IDS = ("episode", "episode_id", "episode_ids", "episode_index")
MARKERS = ("episode_lengths", "indices", "episode_starts", *EPISODE_IDS, *ENDS)


def from_fields(fields: Mapping[str, Any], source: str) -> Steps:
    """Only the fields that are used are read, so a lazy mapping may hold others of any kind."""
    keys = {str(key).lower(): key for key in fields}

    def first(*names: str) -> Any:
        for name in names:
            if name in keys:
                return fields[keys[name]]
            if parts := [key for lowered, key in keys.items() if lowered.startswith(f"{name}/")]:
                return {key.partition("/")[2]: fields[key] for key in parts}
        return None

    version = first("ioc_gym_version")
    if version is not None and not np.array_equal(version, VERSION):
        raise InputError(
            f"{source} has format version {version}, and this release reads {VERSION}. "
            "Upgrade ioc-gym."
        )
    observations, actions = first(*OBSERVATIONS), first(*ACTIONS)
    if observations is None:
        raise InputError(
            f"{source} has no observations. It holds {listed(fields)}; name the observations "
            f"{listed(OBSERVATIONS[:3])}, and the actions {listed(ACTIONS[:3])}."
        )
    if actions is None:
        note = f"{source} holds {listed(fields)}, none of which is named as actions are."
        steps = _states_alone(observations, first)
        return dataclasses.replace(steps, notes=(note,))
    lengths = first("episode_lengths")
    if version is not None:
        notes = tuple(map(str, np.ravel(first("notes"))))
        return Steps(observations, actions, lengths, first("final_observations"), notes)
    if getattr(observations, "ndim", 2) == 3:
        if lengths is None:
            return from_pair(observations, actions)
        extra = observations.shape[1] - actions.shape[1]  # Short episodes are padded to a block.
        return from_pair(
            [seen[: int(n) + extra] for seen, n in zip(observations, lengths, strict=False)],
            [done[: int(n)] for done, n in zip(actions, lengths, strict=False)],
        )

    if (splits := first("indices")) is not None:
        lengths = np.diff(splits, prepend=0, append=len(actions))
    elif (starts := first("episode_starts")) is not None:
        lengths = lengths_between(np.ravel(starts)[1:] != 0)
    elif (ids := first(*EPISODE_IDS)) is not None:
        lengths = lengths_between(np.ravel(ids)[1:] != np.ravel(ids)[:-1])
    if lengths is not None:
        return _from_lengths(observations, as_rows(actions, "actions"), np.ravel(lengths), source)

    flags = [np.ravel(flag) != 0 for name in ENDS if (flag := first(name)) is not None]
    following = first(*FOLLOWING)
    if following is None and not flags:
        return from_pair(observations, actions)
    if len({len(flag) for flag in flags}) > 1:
        raise InputError(f"The episode markers of {source} differ in length. Store one a step.")
    return from_transitions(observations, actions, following, np.any(flags, 0) if flags else None)


def _states_alone(observations: Any, first: Callable[..., Any]) -> Steps:
    """Episodes are found as if each row had an action. Its last row is then an episode's end."""
    if getattr(observations, "ndim", 2) == 3:
        lengths = first("episode_lengths")
        return from_pair(
            observations
            if lengths is None
            else [o[: int(n) + 1] for o, n in zip(observations, lengths, strict=False)],
            None,
        )
    observations = observation_rows(observations)
    markers = {name: value for name in MARKERS if (value := first(name)) is not None}
    rows = {"observations": observations, "actions": np.arange(1.0, count_rows(observations) + 1)}
    lengths = (
        from_fields(rows | markers, "The states").episode_lengths
        if markers
        else [len(rows["actions"])]
    )
    return from_states(observations, np.array(lengths))


def _from_lengths(observations: Any, actions: Array, lengths: Array, source: str) -> Steps:
    observations = observation_rows(observations)
    if not len(lengths) or lengths.min() < 1 or lengths.sum() != len(actions):
        raise InputError(
            f"The episode markers of {source} do not divide its {len(actions)} steps into "
            "episodes. Write the file again."
        )
    lengths = lengths.astype(int)
    if count_rows(observations) != len(actions) + len(lengths):
        return from_flat(observations, actions, lengths)
    final = np.zeros(len(actions) + len(lengths), bool)
    final[np.cumsum(lengths + 1) - 1] = True
    return from_flat(
        take_rows(observations, ~final), actions, lengths, take_rows(observations, final)
    )
