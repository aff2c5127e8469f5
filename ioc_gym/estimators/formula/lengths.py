"""A formula's length as a description, which is what the search pays for it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ioc_gym.estimators.formula.columns import ONE, Columns
from ioc_gym.estimators.formula.terms import LOWER_LIMITS, TIME, UPPER_LIMITS, Shape, Term

# A term's length is 1, and then for each of these that it has:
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
SCHEDULE = 1.2  # an exogenous factor but an action's price or a penalty's switch; a switch in a sum
HABIT, KINKED_HABIT = 0.5, 6  # a penalty on actions that is not least at rest
FEEDBACK = 1.3  # an action with a state that it moves
CONSTANT = 0.1  # in all, for the constant of a cost with endings
BAND = -1.5  # for two terms that penalise either side of one quantity


def length_of(terms: Sequence[Term], columns: Columns) -> float:
    above, below = (
        {(term.quantity, term.factor) for term in terms if term.shape in side}
        for side in (UPPER_LIMITS, LOWER_LIMITS)
    )
    return sum(_length(term, columns) for term in terms) + BAND * len(above & below)


def miss(term: Term, columns: Columns) -> tuple[float, list[float]]:
    """The expert's mean excess over the knot in spreads, and its slopes by the `numbers`.

    Only a target or a limit on states can be missed.
    """
    if term.is_length or term.shape in (Shape.SLOPE, Shape.CHARGE) or _is_effort(term, columns):
        return 0, []
    mean, spread = columns.mean_and_spread(term.quantity[0])
    excess = _excess(term, mean)
    return excess / spread, [shift / spread for shift in term.shifts(columns) if excess]


def _length(term: Term, columns: Columns) -> float:
    if term == TIME:
        return CONSTANT
    used = term.columns + ([] if term.factor is None else [term.factor.column])
    kinds = {columns.is_action(each) for each in used if not columns.exogenous[each]}
    joined = max(sum(column != ONE for column, _ in parts) for parts in term.quantity)
    return (
        1
        + KINK * (term.shape not in (Shape.SLOPE, Shape.SQUARE))
        + SIDE * (term.shape in UPPER_LIMITS + LOWER_LIMITS)
        + _length_of_knot(term, columns)
        + SLOPE * len(term.fitted_slopes)
        + (COLUMN + LOOSE * columns.looseness(term.quantity)) * max(joined - 1, 0)
        + THIRD * (joined > 2)
        + COORDINATE * (len(term.quantity) - 1)
        + _length_of_factor(term, columns)
        + SCHEDULE * any(_is_signal(column, columns) for column in term.columns)
        + FEEDBACK * (len(kinds) > 1)
    )


def _length_of_knot(term: Term, columns: Columns) -> float:
    length = KNOT * term.has_fitted_knot + AFAR * math.log1p(miss(term, columns)[0] ** 2)
    if term.has_fitted_knot and _is_effort(term, columns) and _excess(term, 0):
        length += HABIT if term.is_polynomial else KINKED_HABIT
    return length


def _length_of_factor(term: Term, columns: Columns) -> float:
    if term.factor is None:
        return 0
    column = term.factor.column
    if _is_effort(term, columns):
        is_usual = term.shape in (Shape.SLOPE, Shape.CHARGE)
    else:
        is_usual = columns.is_switch(column) and not term.is_signed
    return FACTOR + SCHEDULE * (columns.exogenous[column] and not is_usual)


def _is_signal(column: int, columns: Columns) -> bool:
    return columns.is_switch(column) and bool(columns.exogenous[column])


def _is_effort(term: Term, columns: Columns) -> bool:
    return all(map(columns.is_action, term.columns))


def _excess(term: Term, value: float) -> float:
    """A value of the quantity less the knot, or 0 on a side that is not penalised."""
    if term.shape in UPPER_LIMITS:
        return max(value - term.knot, 0)
    return min(value - term.knot, 0) if term.shape in LOWER_LIMITS else value - term.knot
