"""The terms that a search may add, and those by which it may replace one."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ioc_gym.estimators.formula.columns import ONE, Columns, Quantity, Sum, measure
from ioc_gym.estimators.formula.lengths import is_effort
from ioc_gym.estimators.formula.terms import TIME, Factor, Shape, Term, alone
from ioc_gym.estimators.formula.vectors import MOST_COORDINATES, is_point, may_share_units, vectors
from ioc_gym.estimators.formula.writing import name_of
from ioc_gym.estimators.problem import Problem

MOST_TERMS, MOST_COLUMNS = 6, 3  # of a formula, and of a sum
# The quantiles where a kink is first tried. They crowd towards the ends, where limits lie.
KNOTS = (1 + np.polynomial.chebyshev.chebpts1(7)) / 2
NUDGE = 1e-3  # frees a knot from 0, in spreads, or a slope from 1
TILT = 0.93  # a factor on a slope inside a kink, which no derivative moves

TARGETS = Shape.SQUARE, Shape.SIZE
KINKED = Shape.SIZE, *(shape for shape in Shape if shape.side)


class Proposals:
    """An exogenous column is only ever a reference in a sum, or a factor.

    Attributes:
        library: the terms that may be added to any formula. If the user gave features, those are
            all, beside a bonus for going on.
    """

    def __init__(self, problem: Problem, columns: Columns) -> None:
        self.columns = columns
        self._nonnegative = dict(zip(problem.template.features, problem.nonnegative, strict=True))
        self._varying: list[int] = np.flatnonzero(columns.varies).tolist()
        self._factors = list(self._switches_and_prices())
        given = [Term(Shape.SLOPE, alone(column)) for column in columns.given]
        self.library = [TIME] * columns.model.terminates + (given or list(self._plain_terms()))
        self.most_terms = len(self.library) if given else MOST_TERMS

    def may_be_negative(self, term: Term) -> bool:
        """Whether its weight may. The user says so of all terms, or of those that have a name."""
        flags = self._nonnegative
        return term.is_signed and not flags.get(name_of(term, self.columns), all(flags.values()))

    def variants(self, term: Term) -> Iterator[Term]:
        """The term with one thing changed: its factor, its shape and knot, or a column."""
        quantity, factor = term.quantity, term.factor
        if self.columns.exogenous[term.columns].all():
            return
        if not term.is_signed:
            yield from (term._replace(factor=f) for f in (None, *self._factors) if f != factor)
        if term.shape is Shape.CHARGE or factor not in (None, *self._factors):
            return
        yield from self._kinks(quantity, factor) + self._squares(quantity, factor)
        if not (term.is_length or term.is_signed):
            (parts,) = quantity
            shorter = [(*parts[:place], *parts[place + 1 :]) for place in range(1, len(parts))]
            for other in (*self._longer(parts), *shorter):
                yield from self._squares((other,), factor)

    def other_side(self, term: Term) -> list[Term]:
        """The limits that would make a band of this one."""
        kinks = self._kinks(term.quantity, term.factor) if term.shape.side else []
        return [each for each in kinks if each.shape.side == -term.shape.side]

    def renumbered(self, term: Term) -> Iterator[Term]:
        """The term with a number fixed at its plain value, or set free, or with a slope moved."""
        columns, (lead, *others) = self.columns, term.quantity[0]
        if term.shape in (Shape.SLOPE, Shape.CHARGE):
            return
        if not term.knot:
            yield term._replace(knot=NUDGE * columns.spread[lead[0]])
        elif self._is_near_zero(term.quantity):
            yield term._replace(knot=0.0)
        for place, (column, slope) in enumerate([] if term.is_length else others):
            if columns.is_action[column] != columns.is_action[lead[0]]:
                continue
            slopes = [np.sign(slope)] if 1 / 2 < abs(slope) < 2 and abs(slope) != 1 else []
            if not term.is_polynomial:
                slopes += [slope * TILT, slope / TILT]
            elif abs(slope) == 1:
                slopes = [slope * (1 + NUDGE)]
            for new in slopes:
                parts = (lead, *others[:place], (column, float(new)), *others[place + 1 :])
                knot = term.knot and term.knot + (new - slope) * columns.mean[column]
                yield term._replace(quantity=(parts,), knot=float(knot))

    def recentred(self, term: Term) -> Term:
        """A target with its knot at the expert's mean. Any other term stays as it is."""
        if term.is_length or term.shape not in TARGETS or is_effort(term, self.columns):
            return term
        return term._replace(knot=self.columns.mean_and_spread(term.quantity[0])[0])

    def merged(self, one: Term, other: Term) -> Iterator[Term]:
        """Two terms as one: a square with its slope, or two targets as a vector's length."""
        if one.factor != other.factor:
            return
        shapes = {one.shape, other.shape}
        if shapes == {Shape.SQUARE, Shape.SLOPE} and one.quantity == other.quantity:
            yield self._squares(one.quantity, one.factor)[-1]
        if shapes <= set(TARGETS) and not set(one.columns) & set(other.columns):
            rows = (*_centred(one), *_centred(other))
            if len(rows) <= MOST_COORDINATES and is_point(self.columns, [r[0][0] for r in rows]):
                yield from (Term(s, rows, 0.0, one.factor) for s in (Shape.SQUARE, Shape.SLOPE))

    def _switches_and_prices(self) -> Iterator[Factor]:
        """The factors that leave a penalty a penalty."""
        columns = self.columns
        for column in self._varying:
            if columns.is_switch[column] and not columns.is_action[column]:
                yield from (Factor(column), Factor(column, off=True))
            elif columns.exogenous[column] and columns.shown[column].min() >= 0:
                yield Factor(column)

    def _plain_terms(self) -> Iterator[Term]:
        """Charges, polynomials of all that may matter, and kinks in single columns and in lengths.

        Other kinks cost a pass over the paths each, and are reached as `variants` of these.
        """
        columns = self.columns
        yield from self._charges()
        for own in columns.controlled:
            single = alone(own)
            partners = [other for other in self._varying if other < own or columns.exogenous[other]]
            yield from (Term(Shape.SLOPE, single, 0.0, f) for f in (None, *map(Factor, partners)))
            yield from self._kinks(single)
            for factor in (None, *self._factors):
                yield from self._squares(single, factor)
            for pair in self._longer(single[0]):
                if (other := pair[1][0]) > own or columns.exogenous[other]:  # only one way round
                    yield from self._squares((pair,))
        for vector in vectors(columns):
            yield from self._squares(vector) + self._kinks(vector)

    def _charges(self) -> Iterator[Term]:
        """For acting at all, for each label, and for a label that differs from a state's."""
        model = self.columns.model
        whole = np.flatnonzero(~np.any(self.columns.shown[: model.n_states] % 1, axis=1)).tolist()
        for action, atoms in enumerate(model.actions.atoms, model.n_states):
            yield from (Term(Shape.CHARGE, alone(action), atom) for atom in atoms)
            for state in whole if atoms[1:] else ():
                yield Term(Shape.CHARGE, (((action, 1.0), (state, -1.0)),))

    def _squares(self, quantity: Quantity, factor: Factor | None = None) -> list[Term]:
        """About 0 where that makes sense, and then about the expert's mean."""
        plain = Term(Shape.SQUARE, quantity, 0.0, factor)
        if plain.is_length or not (mean := self.columns.mean_and_spread(quantity[0])[0]):
            return [plain]
        may_rest = is_effort(plain, self.columns) or self._is_near_zero(quantity)
        return [plain] * may_rest + [plain._replace(knot=mean)]

    def _kinks(self, quantity: Quantity, factor: Factor | None = None) -> list[Term]:
        """At several knots. A length itself counts as kinked, and so does its square about one."""
        knots = {*np.quantile(measure(quantity, self.columns.shown), KNOTS).tolist()}
        if len(quantity) > 1:
            rings = itertools.product((Shape.SQUARE, *KINKED), sorted(knots - {0}))
            kinks = [(Shape.SLOPE, 0.0), *rings]
        else:
            knots |= {0.0} if self._is_near_zero(quantity) else set()
            kinks = list(itertools.product(KINKED, sorted(knots)))
        return [Term(shape, quantity, knot, factor) for shape, knot in kinks]

    def _longer(self, parts: Sum) -> Iterator[Sum]:
        """The sum with another column, in the same units or in others."""
        columns, mean, spread = self.columns, self.columns.mean, self.columns.spread
        lead, used = parts[0][0], [column for column, _ in parts]
        for column in self._varying if len(parts) < MOST_COLUMNS else ():
            if column in used or (len(parts) > 1 and columns.is_feedback([*used, column])):
                continue
            # A switch may move a state's target. An action's would only restate what is done.
            if Factor(column, off=True) in self._factors and columns.is_action[used].any():
                continue
            slopes = [1.0, -1.0] if may_share_units(columns, lead, column) else []
            # An action against a scaled state would be a feedback law, which explains any expert.
            if columns.is_action[lead] == columns.is_action[column]:
                sign = np.sign(columns.covariance[lead, column]) or 1
                slopes.append(-sign * spread[lead] / spread[column])
                if abs(mean[column]) > spread[column]:  # It may be a proportion.
                    slopes.append(-mean[lead] / mean[column])
            yield from ((*parts, (column, float(slope))) for slope in slopes if slope)

    def _is_near_zero(self, quantity: Quantity) -> bool:
        low, high = self.columns.reach(quantity)
        return low <= 0 < high


def _centred(term: Term) -> Quantity:
    """The quantity less the knot."""
    if term.is_length or not term.knot:
        return term.quantity
    return ((*term.quantity[0], (ONE, -term.knot)),)
