"""Rows that only fill a log up: after an episode's end, or where a logger wrote nothing."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.checks.agreement import MANY_ODD
from ioc_gym.data.layouts.log import Log
from ioc_gym.data.layouts.markers import flagged_ends, lanes_of
from ioc_gym.data.records.observations import Observations, leaves

Test = Callable[[Array], Array]
LOOKED_AT = 4096  # rows
REPEATED = 0.25  # of each column's values, beyond which they lie on a grid


def without_tails(block: Log) -> Log:
    """Masks what follows each lane's first end, if that is filler and no further episode."""
    if block.shape[0] == 1 or "lane" not in (markers := block.settled) or "valid" in markers:
        return block
    after = np.cumsum(flags := flagged_ends(markers, block.shape[:2]), axis=1) > flags
    if not after.any() or flags.all():
        return block
    inner = np.pad(after[:, 1:] & after[:, :-1], ((0, 0), (1, 0)))
    idle = after if block.actions is None else _idle(block.actions)
    idle = idle | np.roll(inner & idle, -1, axis=1)  # the first of a fill
    filled = flags[after].all() or (idle[after].all() and _idle(block.observations)[inner].all())
    return block.marked("valid", ~after) if filled else block


def without_filler(log: Log) -> Log:
    """Masks rows of NaN or zeros in a flat log. Where zeros could be steps, the model is asked."""
    seen = leaves(log.observations) + leaves(log.following)
    if not any(_blank(leaf[:, :1]).any() for leaf in seen):  # One coordinate clears most logs.
        return log
    gaps = _all(np.isnan, log.observations) & _all(np.isnan, log.actions)
    in_tails = tails(gaps, lanes := lanes_of(log.settled, len(gaps)))
    # Holes that are too many to be glitches are the rows of other topics.
    if np.count_nonzero(np.diff(gaps & ~in_tails)) > max(MANY_ODD * np.sum(~gaps), 2):
        note = f"{gaps.sum()} rows hold neither states nor actions, and were passed over."
        return without_filler(log.map(lambda values: values[~gaps]).noting(note))
    unwritten, blank = (_filler(test, log, lanes) for test in (np.isnan, _blank))
    if (unwritten := unwritten | gaps).any() and not unwritten.all():
        log = log.marked("valid", ~unwritten)
    if not (blank & ~unwritten).any() or blank.all():
        return log
    unpadded = np.ptp(np.bincount(lanes)) > 0
    if not (unpadded or blank[0] or _on_a_grid(log.observations, ~blank)):
        return log.marked("valid", ~blank)
    only_in_tails = np.array_equal(blank, tails(blank, lanes))
    return log.marked("limit", ~blank, "the rows of zeros") if only_in_tails else log


def _filler(is_empty: Test, log: Log, lanes: Array) -> Array:
    """Runs of empty rows, and those that end one of several lanes."""
    unseen = _all(is_empty, log.observations)
    idle = unseen if log.actions is None else _all(is_empty, log.actions)
    empty = unseen & idle
    if log.following is not None and log.actions is not None:  # It holds a final observation.
        empty |= tails(idle & _all(is_empty, log.following), lanes)
    padded = np.pad(empty, 1)
    filler = empty & (padded[:-2] | padded[2:]) | tails(empty, lanes) & lanes.any()
    if filler[-1] and not lanes.any():  # The logger stopped, perhaps with one array behind.
        for behind in (unseen, idle):
            tail = tails(behind, lanes)
            if not (tail.all() or (behind & ~tail & ~filler).any()):
                filler |= tail
    return filler


def _blank(values: Array) -> Array:
    return (values == 0) | np.isnan(values)


def _all(test: Test, values: Observations | None) -> Array:
    """Whether it holds for all coordinates of each row."""
    return np.all([test(leaf).all(axis=-1) for leaf in leaves(values)], axis=0)


def _idle(block: Observations) -> Array:
    """Which steps are blank, or repeat the one before."""
    return _all(_blank, block) | _all(lambda v: v == np.roll(v, 1, axis=1), block)


def tails(flags: Array, lanes: Array) -> Array:
    """The run of true flags at the end of each lane."""
    if not flags.any():
        return flags
    last_false = np.full(lanes.max() + 1, -1)
    np.maximum.at(last_false, lanes[~flags], np.flatnonzero(~flags))
    return np.arange(len(flags)) > last_false[lanes]


def _on_a_grid(observations: Observations, rows: Array) -> bool:
    """Whole or rounded numbers meet zero as they meet any other value."""
    some = np.flatnonzero(rows)[:LOOKED_AT]
    values = np.hstack([leaf[some] for leaf in leaves(observations)])
    repeats = np.mean(np.diff(np.sort(values, axis=0), axis=0) == 0, axis=0) if len(some) > 1 else 0
    return bool(np.all((repeats > REPEATED) | (values % 1 == 0).all(axis=0)))
