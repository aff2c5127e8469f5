"""Limits on work, counted in model evaluations so that no result depends on the machine.

The unit is one coordinate of one evaluated step. Work that calls no model is charged as the number
of evaluations that take as long. Nothing is interrupted: loops ask `remaining()` and stop early.

Only a user's `max_seconds` brings in a clock, and once it is up every budget counts as spent.
"""

from __future__ import annotations

import contextlib
import contextvars
import dataclasses
import math
import sys
import time
from collections.abc import Iterator

from ioc_gym._runtime import progress, setting

CALL_OVERHEAD = 500  # rows; NumPy spends as long on starting a call as on this many of them
LONG = 10  # seconds, from which work is announced
TIMED = 20  # steps of unknown speed, from which the rest is foretold
FLOPS_PER_EVALUATION = 20  # for sparse products, which wait on memory


@dataclasses.dataclass
class Budget:
    limit: float
    spent: float = 0.0


_open_budgets = contextvars.ContextVar[tuple[Budget, ...]]("open_budgets", default=())
_deadline = contextvars.ContextVar[float]("deadline", default=math.inf)


@contextlib.contextmanager
def budget(limit: float = math.inf) -> Iterator[Budget]:
    """Count the work in this block, which any enclosing budget pays for and limits too."""
    with setting(_open_budgets, (*_open_budgets.get(), Budget(limit))) as budgets:
        yield budgets[-1]


def charge(evaluations: float) -> None:
    for each in _open_budgets.get():
        each.spent += evaluations


def remaining() -> float:
    """The evaluations that the tightest of the open budgets still allows."""
    if overdue():
        return 0
    return min((each.limit - each.spent for each in _open_budgets.get()), default=math.inf)


def exhausted() -> bool:
    return remaining() <= 0


def time_limit(seconds: float) -> contextlib.AbstractContextManager[float]:
    """Work in this block is `overdue` after so many seconds, or when any enclosing limit is up."""
    return setting(_deadline, min(_deadline.get(), time.monotonic() + seconds))


def share_of_time(share: float) -> contextlib.AbstractContextManager[float]:
    """Give this block a share of the time that is left, and keep the rest for later work."""
    return time_limit(share * seconds_left())


def seconds_left() -> float:
    return _deadline.get() - time.monotonic()


def overdue() -> bool:
    return seconds_left() <= 0


def announce(work: str, seconds: float) -> None:
    """Say how long some long work will take, also where no terminal would show a bar."""
    if (seconds := min(seconds, seconds_left())) >= LONG and sys.stderr:
        span = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
        print(f"{work} will take about {span}.", file=sys.stderr, flush=True)


def paced(count: int, work: str) -> Iterator[int]:
    """Counts the steps of some work, announces it once a few are timed, and stops when overdue."""
    times = []
    for step in progress(range(count), work):
        if step <= TIMED:
            times.append(time.monotonic())
        if step == TIMED:  # The first step also warms things up.
            announce(work, (times[-1] - times[1]) * count / (TIMED - 1))
        if step >= TIMED and overdue():
            return
        yield step
