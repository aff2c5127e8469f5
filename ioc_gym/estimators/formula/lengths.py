"""A formula's length as a description, which is what the search pays for it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ioc_gym.estimators.formula.columns import ONE, Columns
from ioc_gym.estimators.formula.terms import TIME, Shape, Term

# A term's length is 1, and then for each of these that it has:
KINK = 0.3  # and as much again for a penalty on one side alone, which leaves the other open
KNOT = 0.4  # that is not 0; and times log(1 + z**2) for any that the expert misses by z spreads
SLOPE = 0.7  # that is not 1 or -1
COLUMN = 0.2  # after the first of a vector, or of a sum; there up to 1, the less its columns cancel
THIRD = 0.5  # column of a sum, since enough references can trace any path
FACTOR = 0.5
# These could restate what the expert does, and so explain any expert:
SCHEDULE = 1.2  # an exogenous factor but an action's price or a penalty's switch; a switch in a sum
HABIT, KINKED_HABIT = 0.5, 6  # a penalty on actions that is not least at rest
FEEDBACK = 1.3  # an action with a state that it moves
CONSTANT = 0.1  # in all, for the constant of a cost with endings
BAND = -1.5  # for two terms that penalise either side of one quantity


def length_of(terms: Sequence[Term], columns: Columns) -> float:
    sides = {(term.shape.side, term.quantity, term.factor) for term in terms}
    bands = sum(side > 0 and (-side, *rest) in sides for side, *rest in sides)
    return sum(_length(term, columns) for term in terms) + BAND * bands


def miss(term: Term, columns: Columns) -> tuple[float, float]:
    """The expert's mean excess over the knot in the quantity's spreads, and that spread.

    Only a target or a limit on states can be missed.
    """
    if term.is_length or term.shape in (Shape.SLOPE, Shape.CHARGE) or is_effort(term, columns):
        return 0, 1
    mean, spread = columns.mean_and_spread(term.quantity[0])
    return _excess(term, mean) / spread, spread


def is_effort(term: Term, columns: Columns) -> bool:
    return all(columns.is_action[column] for column in term.columns)


def _length(term: Term, columns: Columns) -> float:
    if term == TIME:
        return CONSTANT
    used = term.columns + ([] if term.factor is None else [term.factor.column])
    joined = max(sum(column != ONE for column, _ in parts) for parts in term.quantity)
    is_habit = term.has_fitted_knot and is_effort(term, columns) and _excess(term, 0) != 0
    return (
        1
        + KINK * ((term.shape not in (Shape.SLOPE, Shape.SQUARE)) + abs(term.shape.side))
        + KNOT * (term.has_fitted_knot + math.log1p(miss(term, columns)[0] ** 2))
        + SLOPE * len(term.fitted_parts)
        + COLUMN * (len(term.quantity) - 1)
        + (COLUMN + (1 - COLUMN) * columns.looseness(term.quantity)) * (joined - 1)
        + THIRD * (joined > 2)
        + FACTOR * (term.factor is not None)
        + SCHEDULE * _has_unusual_factor(term, columns)
        + SCHEDULE * any(columns.is_switch[c] and columns.exogenous[c] for c in term.columns)
        + (HABIT if term.is_polynomial else KINKED_HABIT) * is_habit
        + FEEDBACK * columns.is_feedback(used)
    )


def _has_unusual_factor(term: Term, columns: Columns) -> bool:
    if term.factor is None or not columns.exogenous[term.factor.column]:
        return False
    if is_effort(term, columns):
        return term.shape not in (Shape.SLOPE, Shape.CHARGE)
    return term.is_signed or not columns.is_switch[term.factor.column]


def _excess(term: Term, value: float) -> float:
    """A value of the quantity less the knot, or 0 on a side that is not penalised."""
    excess = value - term.knot
    return excess if term.shape.side * excess >= 0 else 0
