"""From blocks to one flat log, and from that to `Steps`."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.layouts.log import Log, Marker
from ioc_gym.data.layouts.markers import arrange, lanes_of, lengths_between
from ioc_gym.data.layouts.padding import without_filler, without_tails
from ioc_gym.data.records.observations import (
    Observations,
    are_known,
    join_observations,
    leaves,
    map_observations,
    take_rows,
    unknown_like,
)
from ioc_gym.data.records.steps import NO_STEPS, RARE, Steps
from ioc_gym.errors import InputError

NEXT_TICK = 1.5  # times the usual one, within which a clock goes straight on


def flattened(blocks: Sequence[Log], are_parts: bool = False) -> Log:
    """Lanes laid end to end, with padding masked. Parts are episodes, unless those run on."""
    logs = [without_tails(block).map(_end_to_end) for block in blocks]
    log = logs[0] if len(logs) == 1 else _concatenated(logs)
    if are_parts:
        sizes = np.array([each.shape[0] for each in logs])
        numbers = np.cumsum(np.r_[0, ~_runs_on(log, np.cumsum(sizes)[:-1])])
        log = log.marked("part", np.repeat(numbers, sizes))
    return without_filler(log)


def as_steps(log: Log) -> Steps:
    """From flat rows, which are independent samples unless something shows that they are not."""
    done = log.actions
    if not (log.is_marked or done is None or np.isnan(done[-1]).all()):
        return Steps(log.observations, done, notes=log.notes, origin=log.origin)
    order, lengths, finals, notes = divided(log)
    last = np.cumsum(lengths) - 1
    actions = np.empty((len(order), 0)) if done is None else done[order]
    finals = None if finals is None or np.isnan(leaves(finals)[0]).all() else finals
    # Without an action of its own, an episode's last row is its final observation.
    final = np.full(len(last), finals is None)
    if finals is None and done is not None:
        kind, final = _padding(actions, lengths, len(order) < len(done))
        note = f"The last action of each episode is {kind}, so it was dropped as padding."
        notes = (*notes, note) if final.any() else notes
    if final.any():
        rows = take_rows(log.observations, order[last])
        lengths, kept = lengths - final, np.delete(np.arange(len(order)), last[final])
        finals = map_observations(lambda v: np.where(final[:, None], v, np.nan)[lengths > 0], rows)
        order, actions, lengths = order[kept], actions[kept], lengths[lengths > 0]
    seen = take_rows(log.observations, order)
    origin = dataclasses.replace(log.origin, marked=True)
    return Steps(seen, actions, lengths, finals, (*log.notes, *notes), origin)


def divided(log: Log) -> tuple[Array, Array, Observations | None, tuple[str, ...]]:
    """The rows that count in their order, the episodes' lengths and final observations, and notes.

    An episode ends where the markers say so, and where the next row does not start from this
    row's `following` observation.
    """
    markers, count = log.settled, log.shape[0]
    order, breaks, notes = arrange(markers, count)
    if not len(order):
        raise InputError(NO_STEPS)
    if log.following is None:
        return order, lengths_between(breaks), None, notes
    parted = differ(take_rows(log.observations, order[1:]), take_rows(log.following, order[:-1]))
    ends = np.r_[breaks | parted, True]
    # After an end, what the same lane goes on from is its reset.
    resets = np.r_[~parted & (np.diff(lanes_of(markers, count)[order]) == 0), False][ends, None]
    unknown = resets & (log.actions is not None)
    finals = map_observations(lambda v: np.where(unknown, np.nan, v[order[ends]]), log.following)
    return order, lengths_between(ends[:-1]), finals, notes


def differ(observations: Observations, following: Observations) -> Array:
    """In each row where the latter are known. The two may have been stored in other precisions."""

    def by_row(start: Array, end: Array) -> Array:
        return ((start.astype(np.float32) != end.astype(np.float32)) & ~np.isnan(end)).any(axis=1)

    return np.any(leaves(map_observations(by_row, observations, following)), axis=0)


def _end_to_end(block: Array) -> Array:
    return block.reshape(block.shape[0] * block.shape[1], *block.shape[2:])


def _concatenated(logs: Sequence[Log]) -> Log:
    """They are alike in having actions. Of the markers, only those stay that all have."""
    seen, following = join_observations([each.observations for each in logs]), None
    done = None if logs[0].actions is None else join_observations([each.actions for each in logs])
    if any(each.following is not None for each in logs):
        parts = [unknown_like(e.observations) if e.following is None else e.following for e in logs]
        following = join_observations(parts)
    columns = [{(name, role): values for name, role, values in each.markers} for each in logs]
    shared = [label for label in columns[0] if all(label in each for each in columns)]
    markers = tuple(Marker(*label, np.concatenate([e[label] for e in columns])) for label in shared)
    notes = tuple(dict.fromkeys(note for each in logs for note in each.notes))
    return Log(seen, done, following, markers, origin=logs[0].origin, notes=notes)


def _runs_on(log: Log, starts: Array) -> Array:
    """Whether an episode goes on into each of the parts that start at these rows, as in shards."""
    markers, goes_on = log.settled, np.zeros(len(starts), bool)
    if (labels := markers.get("episode")) is not None and (labels[starts] != labels[0]).any():
        goes_on |= labels[starts] == labels[starts - 1]
    if "time" in markers and ((ticks := np.diff(markers["time"])) < 0).any():
        goes_on |= (ticks[starts - 1] > 0) & (ticks[starts - 1] < NEXT_TICK * np.nanmedian(ticks))
    if log.following is not None and "last" in markers:
        after = take_rows(log.following, starts - 1)
        goes_on |= are_known(after) & ~differ(take_rows(log.observations, starts), after)
    return goes_on


def _padding(actions: Array, lengths: Array, was_padded: bool) -> tuple[str, Array]:
    """Which episodes end with an action that only stands beside their final observation, and
    what it is. A pattern is such if other steps rarely show it, and every episode ends with it.
    In a block that was padded, the longest need not."""
    last, exempt = np.cumsum(lengths) - 1, was_padded & (lengths == lengths.max())
    if (ends := np.isnan(actions[last]).all(axis=1)).any() or lengths.min() < 2:
        return "NaN", ends & (lengths > 1)
    repeats = np.r_[False, (actions[1:] == actions[:-1]).all(axis=1)]
    for kind, matches in {"zero": ~actions.any(axis=1), "a copy": repeats}.items():
        if (matches[last] | exempt).all() and np.delete(matches, last).mean() < RARE:
            return kind, matches[last]
    return "", ends
