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

# A term's length as a description. It is 1, and then for each of these that it has:
KINK = 0.3
SIDE = 0.3  # a penalty on one side alone, which leaves the other open
KNOT = 0.4  # that is not 0
AFAR = 0.4  # times log(1 + z**2), if the expert misses the knot by z spreads on average
SLOPE = 0.7  # that is not 1 or -1
COLUMN = 0.2  # after the first of a sum
THIRD = 0.5  # column of a sum, since enough references can trace any path
LOOSE = 0.8  # times the share of its columns' variance that the expert leaves in a sum
COORDINATE = 0.2  # after the first of a vector
FACTOR = 0.5
# These could restate what the expert does, and so explain any expert:
SCHEDULE = 1.2  # an exogenous factor that is neither an action's price nor a penalty's switch
HABIT, KINKED_HABIT = 0.5, 6  # a penalty on actions that is not least at rest
FEEDBACK = 1.3  # an action with a state that it moves
CONSTANT = 0.1  # in all, for the constant of a cost with endings
BAND = -1.5  # for two terms that penalise either side of one quantity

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
        means = np.array(self._shifts(columns))
        spreads = np.r_[[0.0] * self.has_fitted_knot, np.r_[columns.spread, 0][moved]]
        shifts = np.diag(means**2) if self.is_length else np.outer(means, means)
        return (shifts + np.diag(spreads**2)) / (columns.spread[self.columns[:1]] ** 2).prod()

    def miss(self, columns: Columns) -> tuple[float, list[float]]:
        """The expert's mean excess over the knot in spreads, and its slopes by the `numbers`.

        Only a target or a limit on states can be missed.
        """
        if self.is_length or self.shape in (Shape.SLOPE, Shape.CHARGE) or self._is_effort(columns):
            return 0, []
        mean, spread = columns.mean_and_spread(self.quantity[0])
        excess = self._excess(mean)
        return excess / spread, [shift / spread for shift in self._shifts(columns) if excess]

    def length(self, columns: Columns) -> float:
        """As a description, which is what the search pays for it."""
        if self == TIME:
            return CONSTANT
        used = self.columns + ([] if self.factor is None else [self.factor.column])
        kinds = {columns.is_action(each) for each in used if not columns.exogenous[each]}
        joined = max(sum(column != ONE for column, _ in parts) for parts in self.quantity)
        return (
            1
            + KINK * (self.shape not in (Shape.SLOPE, Shape.SQUARE))
            + SIDE * (self.shape in UPPER_LIMITS + LOWER_LIMITS)
            + self._length_of_knot(columns)
            + SLOPE * len(self.fitted_slopes)
            + (COLUMN + LOOSE * columns.looseness(self.quantity)) * max(joined - 1, 0)
            + THIRD * (joined > 2)
            + COORDINATE * (len(self.quantity) - 1)
            + self._length_of_factor(columns)
            + FEEDBACK * (len(kinds) > 1)
        )

    def _length_of_knot(self, columns: Columns) -> float:
        length = KNOT * self.has_fitted_knot + AFAR * math.log1p(self.miss(columns)[0] ** 2)
        if self.has_fitted_knot and self._is_effort(columns) and self._excess(0):
            length += HABIT if self.is_polynomial else KINKED_HABIT
        return length

    def _length_of_factor(self, columns: Columns) -> float:
        if self.factor is None:
            return 0
        column = self.factor.column
        if self._is_effort(columns):
            is_usual = self.shape in (Shape.SLOPE, Shape.CHARGE)
        else:
            is_usual = columns.is_switch(column) and not self.is_signed
        return FACTOR + SCHEDULE * (columns.exogenous[column] and not is_usual)

    def _is_effort(self, columns: Columns) -> bool:
        return all(map(columns.is_action, self.columns))

    def _excess(self, value: float) -> float:
        """A value of the quantity less the knot, or 0 on a side that is not penalised."""
        if self.shape in UPPER_LIMITS:
            return max(value - self.knot, 0)
        return min(value - self.knot, 0) if self.shape in LOWER_LIMITS else value - self.knot

    def _shifts(self, columns: Columns) -> list[float]:
        """By how much each of its `numbers` moves the mean of the quantity less the knot."""
        moved = (self.quantity[row][place][0] for row, place in self.fitted_slopes)
        return [-1.0] * self.has_fitted_knot + [1 if c == ONE else columns.mean[c] for c in moved]


def length_of(terms: Sequence[Term], columns: Columns) -> float:
    above, below = (
        {(term.quantity, term.factor) for term in terms if term.shape in side}
        for side in (UPPER_LIMITS, LOWER_LIMITS)
    )
    return sum(term.length(columns) for term in terms) + BAND * len(above & below)


def alone(column: int) -> Quantity:
    return (((column, 1.0),),)


TIME = Term(Shape.SLOPE, alone(ONE))
