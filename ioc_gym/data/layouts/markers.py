"""How labels, clocks and flags divide rows into episodes, whether in columns or in arrays."""

from __future__ import annotations

import contextlib
import functools
import warnings
from collections.abc import Iterable

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError

_TRUE = ("1", "1.0", "true", "yes")
_FIRST = ("0", "0.0", "first", "steptype.first")
_SECOND = np.timedelta64(1, "s")
UNSORTED = 0.3  # A clock that runs back in more of the rows than this marks no resets.
# An order for the rows, whether an episode ends between each and the next, and notes.
Arrangement = tuple[Array, Array, tuple[str, ...]]
# By role, a value for each step. The labels are its `part` (a file, a group or an item), its `lane`
# (a copy of a vector environment) and its `episode`. The flags are `first`, `last` and `valid`.
# The clock is `time`.
Markers = dict[str, Array]


def by_role(found: Iterable[tuple[str, Array]]) -> Markers:
    """From pairs of a role and its values. Flags add up, and labels combine."""
    markers: Markers = {}
    for role, values in found:
        if role == "going":
            role, values = "last", ~as_flags(values)
        elif role == "phase":
            role, values = "first", np.isin(np.char.lower(values.astype(str)), _FIRST)
        if role in ("first", "last"):
            markers[role] = markers.get(role, False) | as_flags(values)
        elif role == "valid":
            markers[role] = markers.get(role, True) & as_flags(values)
        elif role != "time":
            markers[role] = _combined(markers[role], values) if role in markers else values
        elif np.isfinite(clock := _clock(values)).any():
            # A count of each episode's steps says more than the wall clock beside it.
            markers[role] = max(markers[role], clock, key=restarts) if role in markers else clock
    return markers


def lanes_of(markers: Markers, count: int) -> Array:
    """For so many flat rows, a number for each sequence that was logged one after another."""
    labels = [_ranks(markers[role]) for role in ("part", "lane") if role in markers]
    return functools.reduce(_combined, labels) if labels else np.zeros(count, int)


def flagged_ends(markers: Markers, shape: tuple[int, ...]) -> Array:
    """Where the flags of a block (lanes, steps) end an episode."""
    first, last = (markers.get(role, np.zeros(shape, bool)) for role in ("first", "last"))
    return last | np.roll(first, -1, axis=1)


def arrange(markers: Markers, count: int) -> Arrangement:
    """Of so many flat rows, without those that are masked."""
    labels = lanes_of(markers, count)
    order = np.argsort(labels, kind="stable")
    if "episode" in markers:
        labels = _combined(labels, markers["episode"])
        # A label that returns after long runs of others is used twice, as in joined files.
        if np.count_nonzero(np.diff(labels[order])) > count / 2:
            order = np.argsort(labels, kind="stable")
    order, breaks, notes = _by_time(order, labels, markers)
    if "first" in markers:
        breaks |= markers["first"][order[1:]]
    if "last" in markers:
        flags = markers["last"][order]
        # Within a labelled episode, a flag that stays up while the task is solved ends it once.
        held = flags[1:] & ("episode" in markers or "part" in markers) & ~flags.all()
        breaks |= flags[:-1] & ~held
    if "valid" in markers and not (valid := markers["valid"][order]).all():
        runs = np.cumsum(np.r_[0, breaks | ~valid[:-1]])
        order, breaks = order[valid], np.diff(runs[valid]) != 0
        notes = (*notes, f"{count - len(order)} rows that are padding or masked were dropped.")
    return order, breaks, notes


def lengths_between(breaks: Array) -> Array:
    """Episode lengths, from whether there is a break between each row and the next."""
    return np.diff(np.flatnonzero(np.r_[True, breaks, True]))


def _by_time(order: Array, labels: Array, markers: Markers) -> Arrangement:
    """A clock sorts the rows of each label if it can, and else ends episodes where it runs back."""
    breaks = np.diff(labels[order]) != 0
    if (time := markers.get("time")) is None:
        return order, breaks, ()
    known = np.flatnonzero(np.isfinite(time[order]))
    rows, blanks = order[known], np.delete(order, known)
    ticks = np.diff(time[rows])
    back = np.flatnonzero((np.diff(labels[rows]) == 0) & (ticks < 0))
    unsorted = len(back) > UNSORTED * len(rows)
    by_time = rows[np.lexsort((time[rows], labels[rows]))]
    new_label = np.diff(labels[by_time]) != 0
    sortable = np.all(new_label | (np.diff(time[by_time]) > 0))
    if sortable and not len(blanks) and ("episode" in markers or unsorted):
        return by_time, new_label, ()
    if len(back):  # Blanks before a restart open the new episode, if its clock has room for them.
        room = (time[rows[back + 1]] - np.nanmin(time)) / np.median(np.abs(ticks[ticks != 0]))
        breaks[np.maximum(known[back + 1] - 1 - room.round(), known[back]).astype(int)] = True
    if not len(blanks):
        return order, breaks, ()
    blank = f"The time is blank in {len(blanks)} rows, from row {blanks[0]} on"
    if sortable and unsorted:
        raise InputError(f"{blank}, and the rows are not in order of time. Fill it in.")
    return order, breaks, (f"{blank}, counting from 0. They were left where they stand.",)


def as_flags(values: Array) -> Array:
    if values.dtype.kind in "biuf":
        return np.nan_to_num(values) != 0
    return np.isin(np.char.lower(np.char.strip(values.astype(str))), _TRUE)


def _clock(values: Array) -> Array:
    """Times as numbers, with NaN for a blank or for anything else."""
    if values.dtype.kind in "mM":
        return (values - values.flat[np.isnat(values).argmin()]) / _SECOND
    if values.dtype.kind in "biuf":
        return values.astype(float)
    texts = np.char.replace(np.char.strip(values.astype(str)), ",", ".")
    with warnings.catch_warnings(action="ignore"):  # NumPy says that it converts time zones.
        return _seconds(texts.ravel()).reshape(texts.shape)


def _seconds(texts: Array) -> Array:
    """Of numbers or ISO date-times. Halving finds the cells that are neither."""
    with contextlib.suppress(ValueError):
        return texts.astype(float)
    with contextlib.suppress(ValueError):
        if (np.char.find(texts, "-", 1) == len("YYYY")).all():
            return (texts.astype("datetime64[us]") - np.datetime64(0, "s")) / _SECOND
    if len(texts) == 1 or not np.char.isdigit(texts.astype("U1")).any():
        return np.full(len(texts), np.nan)
    return np.concatenate([_seconds(half) for half in np.array_split(texts, 2)])


def restarts(clock: Array) -> int:
    """How often a clock returns to its first value; 0 unless it rises at every other step."""
    clock = clock.ravel().astype(float)  # Unsigned integers never seem to fall.
    returns = clock[1:] == clock[0]
    return int(returns.sum()) if np.all(returns | (np.diff(clock) > 0)) and np.ptp(clock) else 0


def _combined(outer: Array, inner: Array) -> Array:
    """A label for each pair of labels, such as a run and an episode within it."""
    pairs = _ranks(outer.ravel()) * inner.size + _ranks(inner.ravel())
    return _ranks(pairs).reshape(inner.shape)


def _ranks(labels: Array) -> Array:
    """Number labels by first appearance. A blank repeats the one above, as in merged cells."""
    if labels.dtype.kind not in "biu":
        labels = labels if labels.dtype.kind == "f" else labels.astype(str)
        blank = np.isnan(labels) if labels.dtype.kind == "f" else labels == ""
        labels = labels[np.maximum.accumulate(np.where(blank, 0, np.arange(len(labels))))]
    if labels.dtype.kind in "iuf" and (labels[1:] >= labels[:-1]).all():
        return np.cumsum(np.diff(labels, prepend=labels[:1]) != 0)
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]
