"""Guess which columns are the coordinates of points, since no model says so."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ioc_gym.estimators.formula.columns import Columns, Quantity

SAME_UNITS = 5  # the largest ratio of two spreads at which their columns may have the same unit
MOST_COORDINATES = 3
MOST_WAYS = 4  # from one point to another, since each costs a pass over the paths


def vectors(columns: Columns) -> Iterator[Quantity]:
    """Columns that are alike and evenly spaced, and the ways between a few such points."""
    spaced = (
        list(range(start, start + size * stride, stride))
        for size, stride in itertools.product(range(2, MOST_COORDINATES + 1), (1, 2))
        for start in range(len(columns.texts) - (size - 1) * stride)
    )
    points = [point for point in spaced if is_point(columns, point)]
    moved = [point for point in points if not columns.exogenous[point[0]]]
    for own in moved:
        if np.all(columns.shown[own].min(axis=1) < 0):  # Amounts make no vector.
            yield tuple(((column, 1.0),) for column in own)
    pairs = [pair for pair in itertools.product(moved, points) if _share_axes(columns, *pair)]
    for own, other in heapq.nlargest(MOST_WAYS, pairs, key=partial(_bond, columns)):
        yield tuple(((a, 1.0), (b, -1.0)) for a, b in zip(own, other, strict=True))


def is_point(columns: Columns, point: list[int]) -> bool:
    """Whether these columns are of one kind, and vary about as much."""
    kinds = {(columns.is_action[each], columns.exogenous[each]) for each in point}
    spreads = columns.spread[point]
    return len(kinds) == 1 and all(columns.varies[point]) and spreads.max() < 2 * spreads.min()


def may_share_units(columns: Columns, one: int, other: int) -> bool:
    return bool(1 / SAME_UNITS < columns.spread[one] / columns.spread[other] < SAME_UNITS)


def _share_axes(columns: Columns, own: list[int], other: list[int]) -> bool:
    """Whether two points may have the same axes. Each pair does so only one way round."""
    if len(own) != len(other) or set(own) & set(other) or columns.is_feedback(own + other):
        return False
    in_order = columns.exogenous[other[0]] or own[0] < other[0]
    return in_order and all(map(partial(may_share_units, columns), own, other))


def _bond(columns: Columns, pair: Sequence[list[int]]) -> float:
    """How much one point follows the other, or shuns it, along the axis where that is least."""
    (own, other), spread = pair, columns.spread
    return float(np.abs(columns.covariance[own, other] / spread[own] / spread[other]).min())
