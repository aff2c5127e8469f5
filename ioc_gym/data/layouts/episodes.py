"""Build `Steps` from rows whose axes are known."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.layouts.markers import Markers
from ioc_gym.data.records.observations import (
    Observations,
    as_rows,
    count_rows,
    join_observations,
    leaves,
    map_observations,
    observation_rows,
    take_rows,
    unknown_like,
)
from ioc_gym.data.records.steps import Origin, Steps, join
from ioc_gym.errors import InputError

RARE = 0.05  # of the steps


def from_episodes(episodes: Iterable[tuple[Observations, Array | None]]) -> Steps:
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
            finals.append(final if count > steps else unknown_like(final))
            seen.append(take_rows(observations, slice(steps)))
            done.append(actions)
    if not done:
        raise InputError("The demonstrations have no steps. Pass at least one.")
    lengths = np.array([len(each) for each in done])
    return from_flat(
        join_observations(seen), np.concatenate(done), lengths, join_observations(finals)
    )


def join_episodes(parts: Sequence[Steps]) -> Steps:
    """Join parts of which each is one episode, unless it has markers of its own."""
    whole = join([part if part.origin.marked else _as_episode(part) for part in parts])
    mended = from_flat(
        whole.observations, whole.actions, whole.episode_lengths, whole.final_observations
    )
    return dataclasses.replace(mended, origin=whole.origin).noting(*whole.notes)


def from_rows(
    observations: Observations,
    actions: Array | None,
    markers: Markers,
    following: Observations | None = None,
) -> Steps:
    """From flat rows, which are independent samples unless something shows that they are not.

    An episode ends where the markers say so, and where the next row does not start from this
    row's `following` observation. There may be one more observation at the end, or after each
    episode.
    """
    rows = count_rows(observations)
    steps = rows if actions is None else len(actions)
    if not steps or (following is not None and count_rows(following) != steps):
        raise InputError(
            f"There are {steps} steps and {0 if following is None else count_rows(following)} next "
            "observations. Pass at least one step, and a row a step of each."
        )
    if actions is not None and rows == steps + 1:
        following = _only_last(observations) if following is None else following
        observations = take_rows(observations, slice(steps))
    elif actions is not None and rows != steps:
        if not markers:
            return Steps(observations, actions)  # It says what is wrong.
        return _with_finals(observations, actions, lengths_between(markers.arrange(steps)[1]))

    notes: tuple[str, ...] = ()
    if 0 < (written := _written(observations, actions)) < steps - 1:
        notes = (f"The last {steps - written} rows are all zero or NaN, so they were dropped.",)
        steps, markers = written, markers.map(lambda values: values[:written])
    ordered = bool(markers) or following is not None
    if not ordered and actions is not None and not np.isnan(actions[steps - 1]).all():
        return Steps(take_rows(observations, slice(steps)), actions[:steps], notes=notes)

    order, breaks, mends = markers.arrange(steps)
    observations, finals = take_rows(observations, order), None
    if following is not None:
        following = take_rows(following, order)
        breaks |= np.any(leaves(map_observations(_moved, observations, following)), axis=0)
        finals = take_rows(following, np.r_[breaks, True])
    lengths = lengths_between(breaks)
    if actions is not None:
        found = from_flat(observations, actions[order], lengths, finals)
    elif finals is not None and not _all_unknown(finals):
        found = Steps(observations, np.empty((len(order), 0)), lengths, finals)
    else:
        found = from_states(observations, lengths)
    return dataclasses.replace(found, origin=Origin(marked=True)).noting(*notes, *mends)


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
    observations = take_rows(observations, np.repeat(lengths > 1, lengths))
    steps = lengths[lengths > 1] - 1
    return _with_finals(observations, np.empty((steps.sum(), 0)), steps)


def lengths_between(breaks: Array) -> Array:
    """Episode lengths, from whether there is a break between each row and the next."""
    return np.diff(np.flatnonzero(np.r_[True, breaks, True]))


def blank(values: Observations) -> Array:
    """Which rows hold nothing but zeros and NaN."""
    return np.all([((leaf == 0) | np.isnan(leaf)).all(axis=-1) for leaf in leaves(values)], axis=0)


def _as_episode(steps: Steps) -> Steps:
    if steps.final_observations is not None or steps.episode_lengths.max() > 1:
        return steps
    return dataclasses.replace(steps, episode_lengths=np.array([len(steps)]))


def _with_finals(observations: Observations, actions: Array, lengths: Array) -> Steps:
    """From rows of observations among which each episode's final one stands."""
    if (rows := count_rows(observations)) != len(actions) + len(lengths):
        raise InputError(
            f"There are {rows} observations and {len(actions)} actions in {len(lengths)} episodes. "
            "Pass an observation a step, and perhaps one more after each episode."
        )
    final = np.zeros(rows, bool)
    final[np.cumsum(lengths + 1) - 1] = True
    return Steps(take_rows(observations, ~final), actions, lengths, take_rows(observations, final))


def _only_last(observations: Observations) -> Observations:
    """What follows each step for certain. Before any observation but the last may lie a reset."""
    inner, last = (take_rows(observations, rows) for rows in (slice(1, -1), slice(-1, None)))
    return join_observations([unknown_like(inner), last])


def _moved(observations: Array, following: Array) -> Array:
    # In single precision, since the two may have been stored differently.
    start, end = observations[1:].astype(np.float32), following[:-1].astype(np.float32)
    return ((start != end) & ~np.isnan(end)).any(axis=1)


def _written(observations: Observations, actions: Array | None) -> int:
    """The rows up to the last that is not blank. A logger that stops early leaves the others."""
    used = ~blank(observations) if actions is None else ~(blank(observations) & blank(actions))
    return len(used) - int(used[::-1].argmax())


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
        if matches[last].all() and elsewhere < RARE:
            return kind
    return None


def _all_unknown(finals: Observations | None) -> bool:
    return finals is None or bool(np.isnan(leaves(finals)[0]).all())
