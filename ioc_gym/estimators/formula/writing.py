"""A term as an expression, and as a feature of a cost."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.formula.columns import ONE, Columns, Quantity, Sum
from ioc_gym.estimators.formula.terms import TIME, Factor, Shape, Term, alone
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.cost import Cost, altered
from ioc_gym.problem.expressions import as_factor, signed_sum

TEMPLATES = {
    Shape.SLOPE: "{bracketed}",
    Shape.SQUARE: "{bracketed}**2",
    Shape.SIZE: "abs({excess})",
    Shape.ABOVE: "max({excess}, 0)",
    Shape.BELOW: "max({shortfall}, 0)",
    Shape.ABOVE_SQUARED: "max({excess}, 0)**2",
    Shape.BELOW_SQUARED: "max({shortfall}, 0)**2",
    Shape.CHARGE: "({quantity} != {knot:g})",
}


def expression(term: Term, texts: Sequence[str]) -> str:
    """`texts` are those of the columns."""
    if term == TIME:
        return "1"
    if term.is_length and term.is_polynomial:
        squares = (f"{as_factor(sum_of(parts, texts))}**2" for parts in term.quantity)
        text = f"({' + '.join(squares)})"
    else:
        parts = _parts(term.quantity, texts)
        excess = signed_sum([*parts, (-term.knot, "1")])
        text = TEMPLATES[term.shape].format(
            excess=excess,
            bracketed=as_factor(excess),
            shortfall=signed_sum([(term.knot, "1"), *((-slope, name) for slope, name in parts)]),
            quantity=signed_sum(parts),
            knot=term.knot,
        )
    return text if term.factor is None else f"{_factor(term.factor, texts)}*{text}"


def quantity_of(term: Term, texts: Sequence[str]) -> str:
    return signed_sum(_parts(term.quantity, texts))


def sum_of(parts: Sum, texts: Sequence[str]) -> str:
    return signed_sum(_parts((parts,), texts))


def name_of(term: Term, columns: Columns) -> str:
    """Its expression, unless one of the generic features has a name for such a term."""
    if term == TIME:
        return "time"
    if term.columns[0] in columns.given:
        return columns.texts[term.columns[0]]
    if term.shape is Shape.SQUARE and len(term.columns) == 1 and term.factor is None:
        return f"{columns.model.names[term.columns[0]]}^2"
    return expression(term, columns.texts)


def features_of(terms: Sequence[Term], columns: Columns) -> dict[str, str]:
    features: dict[str, str] = {}
    for term in terms:
        name, text = name_of(term, columns), expression(term, columns.texts)
        while name in features:
            name += "'"
        features[name] = text
    return features


def cost_of(problem: Problem, columns: Columns, terms: Sequence[Term], weights: Array) -> Cost:
    """With weights of unit norm."""
    if not columns.given:
        template = problem.in_features(features_of(terms, columns)).template
        return template.with_weights(weights / np.linalg.norm(weights))
    by_term = dict(zip(terms, weights, strict=True))
    vector = np.array([by_term.get(Term(Shape.SLOPE, alone(c)), 0) for c in columns.given])
    size = np.linalg.norm(vector) or 1
    bonus = max(-by_term.get(TIME, 0) / size, 0)
    return altered(problem.template.with_weights(vector / size), alive_bonus=float(bonus) or None)


def rounded(term: Term, columns: Columns, precision: float) -> Term:
    """Without the digits that move its quantity by less than so many spreads."""
    if not term.numbers:
        return term
    units = precision / np.sqrt(term.metric(columns).diagonal())
    places = (-math.floor(math.log10(unit)) for unit in units)
    return term.with_numbers(list(map(round, term.numbers, places)))


def _parts(quantity: Quantity, texts: Sequence[str]) -> list[tuple[float, str]]:
    if len(quantity) == 1:
        return [(slope, "1" if column == ONE else texts[column]) for column, slope in quantity[0]]
    text, *others = (sum_of(parts, texts) for parts in quantity)
    for other in others:
        text = f"hypot({text}, {other})"
    return [(1.0, text)]


def _factor(factor: Factor, texts: Sequence[str]) -> str:
    return f"(1 - {texts[factor.column]})" if factor.off else texts[factor.column]
