"""A term as an expression, and as a feature of a cost."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.formula.columns import Columns, Quantity, Sum
from ioc_gym.estimators.formula.terms import TIME, Shape, Term, alone
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.cost import Cost, altered
from ioc_gym.problem.expressions import Expression, as_factor, signed_sum

PRECISION = 5e-3  # spreads, to which an imperfect expert's knots and slopes are written


def expression(term: Term, texts: Sequence[str]) -> str:
    """`texts` are those of the columns."""
    if term.is_length and term.is_polynomial:
        squares = (f"{as_factor(sum_of(parts, texts))}**2" for parts in term.quantity)
        text = f"({' + '.join(squares)})"
    else:
        parts = summands(term.quantity, texts)
        excess = signed_sum([*parts, (-term.knot, "1")])
        text = term.shape.template.format(
            excess=excess,
            bracketed=as_factor(excess),
            shortfall=signed_sum([(term.knot, "1"), *((-slope, name) for slope, name in parts)]),
            quantity=signed_sum(parts),
            knot=term.knot,
        )
    if term.factor is None:
        return text
    factor = texts[term.factor.column]
    return f"(1 - {factor})*{text}" if term.factor.off else f"{factor}*{text}"


def on_demonstrations(term: Term, columns: Columns) -> Array:
    """Its value at each demonstrated step."""
    names, steps = [f"c{index}" for index in range(len(columns.texts))], columns.shown.T
    return Expression(expression(term, names), names, [])(steps, steps[:, :0])


def summands(quantity: Quantity, texts: Sequence[str]) -> list[tuple[float, str]]:
    """The quantity as `signed_sum` takes it."""
    if len(quantity) == 1:
        return [(slope, texts[column]) for column, slope in quantity[0]]
    first, last = signed_sum(summands(quantity[:-1], texts)), sum_of(quantity[-1], texts)
    return [(1, f"hypot({first}, {last})")]


def sum_of(parts: Sum, texts: Sequence[str]) -> str:
    return signed_sum(summands((parts,), texts))


def name_of(term: Term, columns: Columns) -> str:
    """Its expression, unless the user or the generic features have a name for such a term."""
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
        name = name_of(term, columns)
        while name in features:
            name += "'"
        features[name] = expression(term, columns.texts)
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


def rounded(term: Term, columns: Columns, precision: float = PRECISION) -> Term:
    """Without the digits that move its quantity by less than so many spreads."""
    units = precision / np.sqrt(term.metric(columns).diagonal())
    places = (-math.floor(math.log10(unit)) for unit in units)
    return term.with_numbers(map(round, term.numbers, places))
