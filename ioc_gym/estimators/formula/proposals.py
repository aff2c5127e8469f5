"""The terms that a search may add, and those by which it may replace one."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ioc_gym.estimators.formula.columns import ONE, Columns, Quantity
from ioc_gym.estimators.formula.terms import (
    KINKED,
    LOWER_LIMITS,
    TARGETS,
    TIME,
    UPPER_LIMITS,
    Factor,
    Shape,
    Term,
    alone,
)

KNOTS = 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99  # quantiles, where a kink is first tried
SAME_UNITS = 5  # the largest ratio of two spreads at which their columns may have the same unit
MOST_COLUMNS, MOST_COORDINATES = 3, 3  # of a sum, and of a vector
MOST_WAYS = 4  # from one point to another, since each costs a pass over the paths
NUDGE = 1e-3  # frees a knot from 0, in spreads, or a slope from 1


class Proposals:
    """An exogenous column is only ever a reference in a sum, or a factor."""

    most_terms = 6

    def __init__(self, columns: Columns, allows: Callable[[Term], bool] = lambda _: True) -> None:
        self.allows = allows
        self.columns, self._spread = columns, columns.spread
        self._mean, varies = columns.mean, columns.varies
        self._controlled = columns.controlled
        self._varying = np.flatnonzero(varies).tolist()
        self._covariance = columns.covariance[:ONE, :ONE] / np.outer(self._spread, self._spread)

    @cached_property
    def factors(self) -> list[Factor]:
        """The switches and prices, which leave a penalty a penalty."""
        columns, factors = self.columns, []
        for column in self._varying:
            if columns.is_switch(column) and not columns.is_action(column):
                factors += [Factor(column), Factor(column, off=True)]
            elif columns.exogenous[column] and columns.shown[:, column].min() >= 0:
                factors.append(Factor(column))
        return factors

    @cached_property
    def library(self) -> list[Term]:
        """Polynomials of all that may matter, and kinks in single columns and in lengths.

        Other kinks cost a pass over the paths each, and are reached as `variants` of these.
        """
        singles, vectors = [alone(column) for column in self._controlled], list(self._vectors())
        pairs = (each for single in singles for each in self._extended(single, once=True))
        terms = [TIME] * self.columns.model.terminates + list(self._charges())
        for quantity in singles:
            terms += [Term(Shape.SLOPE, quantity), *self.kinks(quantity)]
            terms += [t._replace(factor=f) for t in self._squares(quantity) for f in self.factors]
        for quantity in (*singles, *pairs):
            terms += self._squares(quantity)
        for quantity in vectors:
            terms += [Term(Shape.SQUARE, quantity), *self.kinks(quantity)]
        for own, other in itertools.product(self._controlled, self._varying):
            if other < own or self.columns.exogenous[other]:
                terms.append(Term(Shape.SLOPE, alone(own), factor=Factor(other)))
        return terms

    def kinks(self, quantity: Quantity, factor: Factor | None = None) -> list[Term]:
        values = self.columns.measure(quantity)
        knots = {*np.quantile(values, KNOTS).tolist(), *[0.0] * self._is_near_zero(quantity)}
        if len(quantity) > 1:
            kinks = itertools.product((Shape.SQUARE, *KINKED), sorted(knots - {0}))
            return [Term(Shape.SLOPE, quantity, 0, factor)] + [
                Term(shape, quantity, knot, factor) for shape, knot in kinks
            ]
        return [Term(shape, quantity, knot, factor) for shape in KINKED for knot in sorted(knots)]

    def variants(self, term: Term) -> Iterator[Term]:
        """The term with one thing changed: its knot, a slope, its factor, its shape or a column."""
        if term == TIME:
            return
        quantity, factor = term.quantity, term.factor
        if term.shape is not Shape.SLOPE or term.is_length:
            yield from (term._replace(factor=f) for f in (None, *self.factors) if f != factor)
        if term.shape is Shape.CHARGE:
            return
        if factor is None or factor in self.factors:
            yield from self.kinks(quantity, factor)
            yield from (each._replace(factor=factor) for each in self._squares(quantity))
        if term.is_length or term.shape is Shape.SLOPE:
            return
        others = [*self._extended(quantity), *self._shortened(quantity)]
        yield from (t._replace(factor=factor) for other in others for t in self._squares(other))

    def other_side(self, term: Term) -> list[Term]:
        """The limits that would make a band of this one."""
        if term.shape not in UPPER_LIMITS + LOWER_LIMITS:
            return []
        side = LOWER_LIMITS if term.shape in UPPER_LIMITS else UPPER_LIMITS
        return [each for each in self.kinks(term.quantity, term.factor) if each.shape in side]

    def renumbered(self, term: Term) -> Iterator[Term]:
        """The term with a number fixed at its plain value, or set free, or with a slope moved."""
        if term.shape in (Shape.SLOPE, Shape.CHARGE):
            return
        if not term.knot:
            yield term._replace(knot=NUDGE * self._spread[term.columns[0]])
        elif self._is_near_zero(term.quantity):
            yield term._replace(knot=0.0)
        if term.is_length:
            return
        (parts,) = term.quantity
        for place, (column, slope) in enumerate(parts[1:], 1):
            slopes = [slope * (1 + NUDGE)] if abs(slope) == 1 else []
            if abs(slope) != 1 and 1 / 2 < abs(slope) < 2:
                slopes.append(np.sign(slope))
            if not term.is_polynomial:  # No derivative moves its slopes.
                slopes = [s for s in slopes if abs(s) == 1] + [0.93 * slope, slope / 0.93]
            for new in slopes if self._may_scale(parts[0][0], column) else ():
                moved = (*parts[:place], (column, float(new)), *parts[place + 1 :])
                knot = term.knot and term.knot + (new - slope) * self._mean[column]
                yield term._replace(quantity=(moved,), knot=float(knot))

    def recentred(self, term: Term) -> Term:
        """A target with its knot at the expert's mean. Any other term stays as it is."""
        if term.is_length or term.shape not in TARGETS or self._is_effort(term.quantity):
            return term
        return term._replace(knot=self.columns.mean_and_spread(term.quantity[0])[0])

    def merged(self, one: Term, other: Term) -> Iterator[Term]:
        """Two terms as one: a square with its slope, or two targets as a vector's length."""
        if one.factor != other.factor:
            return
        shapes = {one.shape, other.shape}
        if shapes == {Shape.SQUARE, Shape.SLOPE} and one.quantity == other.quantity:
            yield self._squares(one.quantity)[-1]._replace(factor=one.factor)
        if shapes <= set(TARGETS):
            rows = (*_centred(one), *_centred(other))
            apart = not set(one.columns) & set(other.columns)
            if len(rows) <= MOST_COORDINATES and apart and self._alike([r[0][0] for r in rows]):
                yield Term(Shape.SQUARE, rows, 0.0, one.factor)
                yield Term(Shape.SLOPE, rows, 0.0, one.factor)

    def _squares(self, quantity: Quantity) -> list[Term]:
        if len(quantity) > 1:
            return [Term(Shape.SQUARE, quantity)]
        mean = self.columns.mean_and_spread(quantity[0])[0]
        knots = [0.0, mean] if self._is_effort(quantity) or self._is_near_zero(quantity) else [mean]
        return [Term(Shape.SQUARE, quantity, knot) for knot in dict.fromkeys(knots)]

    def _is_effort(self, quantity: Quantity) -> bool:
        return quantity in map(alone, filter(self.columns.is_action, self._controlled))

    def _extended(self, quantity: Quantity, once: bool = False) -> Iterator[Quantity]:
        """The sum with another column. With `once`, a pair is given only one way round."""
        (parts,), exogenous = quantity, self.columns.exogenous
        lead, used = parts[0][0], [column for column, _ in parts]
        for column in self._varying if len(parts) < MOST_COLUMNS else ():
            if column in used or (once and column < lead and not exogenous[column]):
                continue
            # A switch may move a state's target. An action's would only restate what is done.
            if Factor(column, off=True) in self.factors and any(map(self.columns.is_action, used)):
                continue
            if len(parts) > 1 and self._is_feedback([*used, column]):
                continue
            ratio = float(self._spread[lead] / self._spread[column])
            slopes = [1.0, -1.0] if 1 / SAME_UNITS < ratio < SAME_UNITS else []
            if self._may_scale(lead, column):
                slopes.append(-ratio * float(np.sign(self._covariance[lead, column]) or 1))
                if abs(self._mean[column]) > self._spread[column]:  # It may be a proportion.
                    slopes.append(-float(self._mean[lead] / self._mean[column]))
            yield from (((*parts, (column, slope)),) for slope in slopes if slope)

    def _shortened(self, quantity: Quantity) -> Iterator[Quantity]:
        (parts,) = quantity
        yield from (((*parts[:place], *parts[place + 1 :]),) for place in range(1, len(parts)))

    def _may_scale(self, one: int, other: int) -> bool:
        """An action against a scaled state would be a feedback law, which explains any expert."""
        columns = self.columns
        return columns.is_action(one) == columns.is_action(other)

    def _is_feedback(self, used: Sequence[int]) -> bool:
        return len({self.columns.is_action(c) for c in used if not self.columns.exogenous[c]}) > 1

    def _vectors(self) -> Iterator[Quantity]:
        """Columns that are alike and evenly spaced, and the ways between a few such points."""
        points = [
            point
            for size, stride in itertools.product(range(2, MOST_COORDINATES + 1), (1, 2))
            for start in self._varying
            if self._alike(point := range(start, start + size * stride, stride))
        ]
        moved = [point for point in points if not self.columns.exogenous[point[0]]]
        for own in moved:
            if np.all(self.columns.shown[:, own].min(axis=0) < 0):  # Amounts make no vector.
                yield tuple(((column, 1.0),) for column in own)
        pairs = [pair for pair in itertools.product(moved, points) if self._share_a_plane(*pair)]
        for own, other in heapq.nlargest(MOST_WAYS, pairs, key=lambda pair: self._bond(*pair)):
            yield tuple(((a, 1.0), (b, -1.0)) for a, b in zip(own, other, strict=True))

    def _alike(self, point: Sequence[int]) -> bool:
        if not set(point) <= set(self._varying):
            return False
        kinds = {(self.columns.is_action(each), self.columns.exogenous[each]) for each in point}
        spreads = self._spread[list(point)]
        return len(kinds) == 1 and spreads.max() < 2 * spreads.min()

    def _share_a_plane(self, own: Sequence[int], other: Sequence[int]) -> bool:
        """Whether two points may have the same axes. Each pair does so only one way round."""
        columns = self.columns
        if len(own) != len(other) or set(own) & set(other) or self._is_feedback([*own, *other]):
            return False
        ratios = self._spread[list(own)] / self._spread[list(other)]
        in_order = columns.exogenous[other[0]] or own[0] < other[0]
        return in_order and bool(np.all((ratios > 1 / SAME_UNITS) & (ratios < SAME_UNITS)))

    def _bond(self, own: Sequence[int], other: Sequence[int]) -> float:
        """How much one point follows the other, or shuns it, along the axis where that is least."""
        return float(np.abs(self._covariance[list(own), list(other)]).min())

    def _charges(self) -> Iterator[Term]:
        """For acting at all, for each label, and for a label that differs from a state's."""
        columns, model = self.columns, self.columns.model
        for action, atoms in enumerate(model.actions.atoms, model.n_states):
            yield from (Term(Shape.CHARGE, alone(action), atom) for atom in atoms)
            for state in filter(columns.is_whole, range(model.n_states) if atoms[1:] else ()):
                yield Term(Shape.CHARGE, (((action, 1.0), (state, -1.0)),))

    def _is_near_zero(self, quantity: Quantity) -> bool:
        low, high = self.columns.reach(quantity)
        return low <= 0 < high


class Given(Proposals):
    """Only the user's features, as many as there are, and a bonus for going on."""

    def __init__(self, columns: Columns) -> None:
        self.library = [Term(Shape.SLOPE, alone(column)) for column in columns.given]
        self.library += [TIME] * columns.model.terminates
        super().__init__(columns, self.library.__contains__)
        self.most_terms = len(self.library)


def _centred(term: Term) -> Quantity:
    if term.is_length or not term.knot:
        return term.quantity
    return ((*term.quantity[0], (ONE, -term.knot)),)
