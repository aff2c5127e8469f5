"""A term is a shape of a quantity about a knot, perhaps times a factor."""

from __future__ import annotations

import enum
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.formula.columns import ONE, Columns, Quantity


class Shape(enum.Enum):
    SLOPE = enum.auto()
    SQUARE = enum.auto()
    SIZE = enum.auto()
    ABOVE = enum.auto()
    BELOW = enum.auto()
    ABOVE_SQUARED = enum.auto()
    BELOW_SQUARED = enum.auto()
    CHARGE = enum.auto()  # 1 wherever the quantity is not at its knot


SQUARED = Shape.SQUARE, Shape.ABOVE_SQUARED, Shape.BELOW_SQUARED
TARGETS = Shape.SQUARE, Shape.SIZE
UPPER_LIMITS = Shape.ABOVE, Shape.ABOVE_SQUARED
LOWER_LIMITS = Shape.BELOW, Shape.BELOW_SQUARED
KINKED = Shape.SIZE, *UPPER_LIMITS, *LOWER_LIMITS

TIME_UNIT = 0.1  # A constant must outweigh the other terms of many steps, to bar an ending.


class Factor(NamedTuple):
    """A column that multiplies a term; or one less that column, for a switch that is `off`."""

    column: int
    off: bool = False


class Term(NamedTuple):
    """A knot of 0 and slopes of 1 or -1 are part of its form. Other numbers are fitted."""

    shape: Shape
    quantity: Quantity
    knot: float = 0.0
    factor: Factor | None = None

    @property
    def is_length(self) -> bool:
        return len(self.quantity) > 1

    @property
    def is_polynomial(self) -> bool:
        if self.is_length:
            return self.shape is Shape.SQUARE and not self.knot
        return self.shape in (Shape.SLOPE, Shape.SQUARE)

    @property
    def is_quadratic(self) -> bool:
        return self.is_polynomial and (self.shape is Shape.SLOPE or self.factor is None)

    @property
    def is_smooth(self) -> bool:
        """Enough for a planner with derivatives."""
        return self.shape in SQUARED or self.shape is Shape.SLOPE

    @property
    def is_signed(self) -> bool:
        """Whether its weight may be negative. The other shapes are penalties."""
        return self.shape is Shape.SLOPE and not self.is_length

    @property
    def has_fitted_knot(self) -> bool:
        return bool(self.knot) and self.shape is not Shape.CHARGE

    @property
    def fitted_slopes(self) -> list[tuple[int, int]]:
        """Where they stand in the quantity."""
        return [
            (row, place)
            for row, parts in enumerate(self.quantity)
            for place, (_, slope) in enumerate(parts)
            if abs(slope) != 1
        ]

    @property
    def numbers(self) -> list[float]:
        """The fitted knot, and then the fitted slopes."""
        slopes = [self.quantity[row][place][1] for row, place in self.fitted_slopes]
        return [self.knot] * self.has_fitted_knot + slopes

    def with_numbers(self, numbers: Sequence[float]) -> Term:
        """With other values of the first so many of its `numbers`."""
        values, rows = iter(numbers), [list(parts) for parts in self.quantity]
        knot = next(values, self.knot) if self.has_fitted_knot else self.knot
        for (row, place), slope in zip(self.fitted_slopes, values, strict=False):
            rows[row][place] = rows[row][place][0], slope
        return Term(self.shape, tuple(map(tuple, rows)), knot, self.factor)

    @property
    def form(self) -> Hashable:
        """What is left of it without its fitted numbers."""
        return self.with_numbers([np.inf] * len(self.numbers))

    @property
    def columns(self) -> list[int]:
        return [column for parts in self.quantity for column, _ in parts if column != ONE]

    def unit(self, columns: Columns) -> float:
        """By how much it changes over one spread of its columns."""
        spreads = [s * columns.spread[c] for parts in self.quantity for c, s in parts if c != ONE]
        power = 0 if self.shape is Shape.CHARGE else 2 if self.shape in SQUARED else 1
        factor = 1 if self.factor is None else columns.size[self.factor.column]
        return float((math.hypot(*spreads) or TIME_UNIT) ** power * factor)

    def metric(self, columns: Columns) -> Array:
        """The quadratic form by which changes of its `numbers` move the quantity, in spreads."""
        moved = [self.quantity[row][place][0] for row, place in self.fitted_slopes]
        means = np.array(self.shifts(columns))
        spreads = np.r_[[0.0] * self.has_fitted_knot, np.r_[columns.spread, 0][moved]]
        shifts = np.diag(means**2) if self.is_length else np.outer(means, means)
        return (shifts + np.diag(spreads**2)) / (columns.spread[self.columns[:1]] ** 2).prod()

    def shifts(self, columns: Columns) -> list[float]:
        """By how much each of its `numbers` moves the mean of the quantity less the knot."""
        moved = (self.quantity[row][place][0] for row, place in self.fitted_slopes)
        return [-1.0] * self.has_fitted_knot + [1 if c == ONE else columns.mean[c] for c in moved]


def alone(column: int) -> Quantity:
    return (((column, 1.0),),)


TIME = Term(Shape.SLOPE, alone(ONE))
