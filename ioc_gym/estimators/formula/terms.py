"""A term is a shape of a quantity about a knot, perhaps times a factor."""

from __future__ import annotations

import enum
import math
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.formula.columns import ONE, Columns, Quantity

TIME_UNIT = 0.1  # A constant must outweigh the other terms of many steps, to bar an ending.


class Shape(enum.Enum):
    """A `power` of the distance from the knot, on one `side` of it or (0) on both.

    A slope alone keeps the distance's sign. `template` writes the shape, and `word` says where it
    would keep the quantity.
    """

    SLOPE = 1, 0, "{bracketed}", "near"
    SQUARE = 2, 0, "{bracketed}**2", "near"
    SIZE = 1, 0, "abs({excess})", "at"
    ABOVE = 1, 1, "max({excess}, 0)", "below"
    ABOVE_SQUARED = 2, 1, "max({excess}, 0)**2", "below"
    BELOW = 1, -1, "max({shortfall}, 0)", "above"
    BELOW_SQUARED = 2, -1, "max({shortfall}, 0)**2", "above"
    CHARGE = 0, 0, "({quantity} != {knot:g})", "at"

    def __init__(self, power: int, side: int, template: str, word: str) -> None:
        self.power, self.side, self.template, self.word = power, side, template, word


class Factor(NamedTuple):
    """A column that multiplies a term; or one less that column, for a switch that is `off`."""

    column: int
    off: bool = False


class Term(NamedTuple):
    """A knot of 0 and slopes of 1 or -1 are part of its form. Its other numbers are fitted."""

    shape: Shape
    quantity: Quantity
    knot: float = 0.0
    factor: Factor | None = None

    @property
    def is_length(self) -> bool:
        return len(self.quantity) > 1

    @property
    def is_signed(self) -> bool:
        """Whether it is linear in its quantity's columns. All other terms are penalties."""
        return self.shape is Shape.SLOPE and not self.is_length

    @property
    def is_polynomial(self) -> bool:
        return self.is_signed or (self.shape is Shape.SQUARE and not (self.is_length and self.knot))

    @property
    def is_quadratic(self) -> bool:
        return self.is_signed or (self.is_polynomial and self.factor is None)

    @property
    def has_fitted_knot(self) -> bool:
        return bool(self.knot) and self.shape is not Shape.CHARGE

    @property
    def columns(self) -> list[int]:
        return [column for parts in self.quantity for column, _ in parts if column != ONE]

    @property
    def fitted_parts(self) -> list[tuple[int, float]]:
        """The columns whose slopes are fitted, with those slopes."""
        return [part for parts in self.quantity for part in parts if abs(part[1]) != 1]

    @property
    def numbers(self) -> list[float]:
        """The fitted knot, and then the fitted slopes."""
        return [self.knot] * self.has_fitted_knot + [slope for _, slope in self.fitted_parts]

    @property
    def form(self) -> Hashable:
        """What is left of it without its fitted numbers."""
        return self.with_numbers([np.inf] * len(self.numbers))

    def with_numbers(self, numbers: Iterable[float]) -> Term:
        """With other values of the first so many of its `numbers`."""
        new, quantity = list(map(float, numbers)), self.quantity
        knot = new.pop(0) if new and self.has_fitted_knot else self.knot
        if new:
            slopes = iter(new)
            quantity = tuple(
                tuple((column, by if abs(by) == 1 else next(slopes, by)) for column, by in parts)
                for parts in quantity
            )
        return Term(self.shape, quantity, knot, self.factor)

    def unit(self, columns: Columns) -> float:
        """By how much it changes over one spread of its columns."""
        spreads = [by * columns.spread[column] for parts in self.quantity for column, by in parts]
        factor = ONE if self.factor is None else self.factor.column
        size = math.hypot(columns.mean[factor], columns.spread[factor])
        return (math.hypot(*spreads) or TIME_UNIT) ** self.shape.power * size

    def shifts(self, columns: Columns) -> Array:
        """By how much each of its `numbers` moves the mean of the quantity less the knot."""
        means = [columns.mean[column] for column, _ in self.fitted_parts]
        return np.array([-1.0] * self.has_fitted_knot + means)

    def metric(self, columns: Columns) -> Array:
        """The quadratic form by which changes of its `numbers` move the quantity, in spreads."""
        moved = [ONE] * self.has_fitted_knot + [column for column, _ in self.fitted_parts]
        shifts, spread = self.shifts(columns), columns.spread
        of_mean = np.diag(shifts**2) if self.is_length else np.outer(shifts, shifts)
        return (of_mean + np.diag(spread[moved] ** 2)) / spread[self.quantity[0][0][0]] ** 2


def alone(column: int) -> Quantity:
    return (((column, 1.0),),)


TIME = Term(Shape.SLOPE, alone(ONE))
