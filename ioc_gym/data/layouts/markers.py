"""How labels, clocks and flags divide rows into episodes, whether in columns or in arrays."""

from __future__ import annotations

import contextlib
import dataclasses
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


@dataclasses.dataclass(frozen=True)
class Markers:
    """One value a step of each, where the data has it."""

    part: Array | None = None  # which file, group or item holds the step
    episode: Array | None = None
    lane: Array | None = None  # which copy of a vector environment took the step
    time: Array | None = None
    first: Array | None = None
    last: Array | None = None
    valid: Array | None = None

    @classmethod
    def of(cls, found: Iterable[tuple[str, Array]]) -> Markers:
        """From pairs of a role and its values. Flags add up, and labels combine."""
        fields: dict[str, Array] = {}
        clocks = []
        for role, values in found:
            if role == "going":
                role, values = "last", ~as_flags(values)
            elif role == "phase":
                role, values = "first", np.isin(np.char.lower(values.astype(str)), _FIRST)
            if role in ("first", "last"):
                fields[role] = fields.get(role, False) | as_flags(values)
            elif role == "valid":
                fields[role] = fields.get(role, True) & as_flags(values)
            elif role != "time":
                fields[role] = _combined(fields[role], values) if role in fields else values
            elif (clock := _clock(values)) is not None:
                clocks.append(clock)
        if clocks:  # A count of each episode's steps says more than the wall clock beside it.
            fields["time"] = max(clocks, key=restarts)
        return cls(**fields)

    def lanes(self, count: int) -> Array:
        """A number for each sequence of rows that were logged one after another."""
        labels = [_ranks(each) for each in (self.part, self.lane) if each is not None]
        return functools.reduce(_combined, labels) if labels else np.zeros(count, int)

    def ends(self, shape: tuple[int, ...]) -> Array:
        """Where the flags of a block end an episode."""
        flags = np.zeros(shape, bool) if self.last is None else self.last
        return flags if self.first is None else flags | np.roll(self.first, -1, axis=1)

    def arrange(self, count: int) -> Arrangement:
        labels = self.lanes(count)
        order = np.argsort(labels, kind="stable")
        if self.episode is not None:
            labels = _combined(labels, self.episode)
        order, breaks, notes = _by_label_and_time(order, labels, self)
        if self.first is not None:
            breaks |= self.first[order[1:]]
        if self.last is not None:
            flags = self.last[order]
            # Within a labelled episode, a flag that stays up while the task is solved ends it once.
            labelled = self.episode is not None or self.part is not None
            held = flags[1:] & labelled & ~flags.all()
            breaks |= flags[:-1] & ~held
        if self.valid is not None and not self.valid.all():
            kept = np.flatnonzero(self.valid[order])
            runs = np.cumsum(np.r_[0, breaks | ~self.valid[order[:-1]]])
            order, breaks = order[kept], np.diff(runs[kept]) != 0
            notes = (*notes, f"{count - len(kept)} rows that are padding or masked were dropped.")
        return order, breaks, notes


def lengths_between(breaks: Array) -> Array:
    """Episode lengths, from whether there is a break between each row and the next."""
    return np.diff(np.flatnonzero(np.r_[True, breaks, True]))


def _by_label_and_time(order: Array, labels: Array, markers: Markers) -> Arrangement:
    # A label that returns after long runs of others is used twice, as in files that were joined.
    if np.count_nonzero(np.diff(labels[order])) > len(order) / 2:
        order = np.argsort(labels, kind="stable")
    breaks = np.diff(labels[order]) != 0
    if (time := markers.time) is None:
        return order, breaks, ()
    known = np.isfinite(time[order])
    rows = order[known]
    backwards = (np.diff(labels[rows]) == 0) & (np.diff(time[rows]) < 0)
    unsorted = backwards.sum() > UNSORTED * len(rows)
    by_time = rows[np.lexsort((time[rows], labels[rows]))]
    new_label = np.diff(labels[by_time]) != 0
    sortable = np.all(new_label | (np.diff(time[by_time]) > 0))
    if known.all():
        if sortable and (markers.episode is not None or unsorted):
            return by_time, new_label, ()
        return order, breaks | (np.diff(time[order]) < 0), ()
    blank = f"The time is blank in {np.count_nonzero(~known)} rows, from row {order[~known][0]} on"
    if sortable and unsorted:
        raise InputError(f"{blank}, and the rows are not in order of time. Fill it in.")
    note = f"{blank}, counting from 0. They were left where they stand."
    return order, breaks | (np.diff(_filled(time[order], breaks)) < 0), (note,)


def _filled(time: Array, breaks: Array) -> Array:
    """A blank takes the time above it, unless the clock has just restarted and has room for it."""
    rows, known = np.arange(len(time)), np.isfinite(time)
    above = np.maximum.accumulate(np.where(known, rows, known.argmax()))
    below = np.minimum.accumulate(np.where(known, rows, above[-1])[::-1])[::-1]
    ticks = np.diff(time)
    tick = np.median(ticks[ticks > 0]) if np.any(ticks > 0) else 0
    has_room = time[below] - (below - rows - 0.5) * tick >= np.nanmin(time)
    runs = np.cumsum(np.r_[0, breaks])
    joins_below = np.where(runs[above] == runs[below], has_room, runs[below] == runs)
    return time[np.where(joins_below, below, above)]


def as_flags(values: Array) -> Array:
    if values.dtype.kind in "biuf":
        return np.nan_to_num(values) != 0
    return np.isin(np.char.lower(np.char.strip(values.astype(str))), _TRUE)


def _clock(values: Array) -> Array | None:
    """Times as numbers, with NaN for a blank or a slip; None if they are no times."""
    if values.dtype.kind in "mM":
        values = (values - values.flat[np.isnat(values).argmin()]) / _SECOND
    elif values.dtype.kind not in "biuf":
        texts = np.char.replace(np.char.strip(values.astype(str)), ",", ".")
        with warnings.catch_warnings(action="ignore"):  # NumPy says that it converts time zones.
            values = _seconds(texts.ravel()).reshape(texts.shape)
    return values.astype(float) if np.isfinite(values).any() else None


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
    clock = clock.ravel()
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
