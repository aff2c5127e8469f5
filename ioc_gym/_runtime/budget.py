"""Limits on work, counted in model evaluations so that no result depends on the machine.

The unit is one coordinate of one evaluated step. Work that calls no model is charged as the number
of evaluations that take as long. Nothing is interrupted: loops ask `remaining()` and stop early.
"""

from __future__ import annotations

import contextlib
import contextvars
import dataclasses
import math
from collections.abc import Iterator

CALL_OVERHEAD = 500  # rows; NumPy spends as long on starting a call as on this many of them
FLOPS_PER_EVALUATION = 20  # for sparse products, which wait on memory


@dataclasses.dataclass
class Budget:
    limit: float
    spent: float = 0.0


_open_budgets = contextvars.ContextVar[tuple[Budget, ...]]("open_budgets", default=())


@contextlib.contextmanager
def budget(limit: float = math.inf) -> Iterator[Budget]:
    """Count the work in this block, which any enclosing budget pays for and limits too."""
    opened = Budget(limit)
    token = _open_budgets.set((*_open_budgets.get(), opened))
    try:
        yield opened
    finally:
        _open_budgets.reset(token)


def charge(evaluations: float) -> None:
    for each in _open_budgets.get():
        each.spent += evaluations


def remaining() -> float:
    return min((each.limit - each.spent for each in _open_budgets.get()), default=math.inf)


def exhausted() -> bool:
    return remaining() <= 0
