"""What each term of a formula asks for, in words and as a curve."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ioc_gym._runtime import TINY, Array
from ioc_gym.estimators.aims import Aim, Sketch, time_in_words
from ioc_gym.estimators.formula.columns import ONE, Columns, measure
from ioc_gym.estimators.formula.ranking import Ranking
from ioc_gym.estimators.formula.terms import TIME, Shape, Term, alone
from ioc_gym.estimators.formula.writing import expression, sum_of, summands
from ioc_gym.problem.expressions import Expression, signed_sum

TICKS, STRIDE = 200, 97  # of a curve; and between the points of the rivals that are drawn under it


def aims_of(terms: Sequence[Term], weights: Array, ranking: Ranking) -> tuple[Aim, ...]:
    """A term's share is its part in what sets the rivals apart from the expert."""
    sizes = np.abs(weights) * [ranking.size(term) for term in terms]
    return tuple(
        Aim(in_words(term, weight, ranking.columns), share, _sketch(term, weight, ranking))
        for term, weight, share in zip(terms, weights, sizes / (sizes.sum() + TINY), strict=True)
    )


def in_words(term: Term, weight: float, columns: Columns) -> str:
    if term == TIME:
        return time_in_words(weight)
    words, factor = _without_factor(term, weight, columns.texts), term.factor
    if factor is None:
        return words
    name = columns.texts[factor.column]
    if columns.is_switch[factor.column]:
        return f"{words}, while {name} is {'off' if factor.off else 'on'}"
    if term.is_signed:
        unit = sum_of(term.quantity[0], columns.texts)
        return f"{'pay' if weight > 0 else 'earn'} {name} for each unit of {unit}"
    return f"{words}, the more so the higher {name} is"


def _without_factor(term: Term, weight: float, texts: Sequence[str]) -> str:
    own = ", ".join(texts[parts[0][0]] for parts in term.quantity)
    if term.is_signed:
        return f"lower {own}" if weight > 0 else f"raise {own}"
    # A sum at its knot says that its first column equals the rest, with the signs turned.
    knot = () if term.is_length else ((ONE, term.knot),)
    rests = ((*((c, -slope) for c, slope in parts[1:]), *knot) for parts in term.quantity)
    reference = ", ".join(sum_of(rest, texts) for rest in rests)
    if term.shape is Shape.CHARGE:
        return f"pay a fixed charge whenever {own} is not {reference}"
    if not term.is_length:
        return f"keep {own} {term.shape.word} {reference}"
    if not term.knot:
        return f"keep ({own}) near ({reference})"
    return f"keep the distance from ({own}) to ({reference}) {term.shape.word} {term.knot:g}"


def _sketch(term: Term, weight: float, ranking: Ranking) -> Sketch | None:
    """None for a term that is no curve of one quantity."""
    if term == TIME or term.shape is Shape.CHARGE or (term.is_signed and term.factor):
        return None
    columns, quantity = ranking.columns, term.quantity
    steps = (measure(quantity, paths)[paths.weights > 0] for paths in ranking.paid.rivals)
    rivals = np.concatenate([each[::STRIDE].copy() for each in steps])
    grid = np.linspace(*columns.reach(quantity), TICKS)
    grid = np.union1d(grid, np.linspace(rivals.min(), rivals.max(), TICKS))
    curve = Expression(expression(Term(term.shape, alone(0), term.knot), ["q"]), ["q"], [])
    costs = weight * curve(grid[:, None], np.empty((len(grid), 0)))
    name = signed_sum(summands(quantity, columns.texts))
    return Sketch(name, measure(quantity, columns.shown), rivals, grid, costs)
