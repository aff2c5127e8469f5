"""What a search minimises: the logarithm of a loss, plus a price on the formula's length."""

from __future__ import annotations

import abc
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ioc_gym._runtime import TINY, Array
from ioc_gym.estimators.formula.columns import Columns
from ioc_gym.estimators.formula.lengths import KNOT, length_of, miss
from ioc_gym.estimators.formula.terms import Term

MOST_STEPS, CONVERGED = 25, 1e-3  # of a fit; and a gain in the objective that ends it
FIRST_DAMPING = 1e-3
LONGEST_STEP = 2  # in the logarithms of the weights, and in spreads of the quantities


class Formula(NamedTuple):
    terms: tuple[Term, ...]
    weights: Array
    objective: float


class MarginLoss(NamedTuple):
    """With its slope and its curvature by each margin."""

    value: float
    slopes: Array
    curvatures: Array


class Objective(abc.ABC):
    """The loss is a function of some *margins*, each of which is linear in the weights.

    Args:
        price: of a unit of a formula's length.
        floor: is added to the loss, so that nothing is gained by fitting far below it.
    """

    ridge: float  # on the weights, in their terms' units
    emphasis: Array  # how much each margin matters

    def __init__(self, columns: Columns, price: float, floor: float) -> None:
        self.columns, self.price, self.floor = columns, price, floor

    @abc.abstractmethod
    def totals(self, term: Term) -> Array:
        """The term's margins, and a row for their slopes by each of its first so many numbers."""

    @abc.abstractmethod
    def loss(self, margins: Array) -> MarginLoss: ...

    def size(self, term: Term) -> float:
        """How much a unit of its weight matters."""
        return float(np.abs(self.totals(term)[0]) @ self.emphasis)

    def margins(self, terms: Sequence[Term], weights: Array) -> Array:
        parts = (w * self.totals(term)[0] for term, w in zip(terms, weights, strict=True))
        return sum(parts, np.zeros_like(self.emphasis))

    def price_of(self, terms: Sequence[Term]) -> float:
        return self.price * length_of(terms, self.columns)

    def ridges(self, terms: Sequence[Term]) -> Array:
        return self.ridge * np.array([term.unit(self.columns) for term in terms]) ** 2

    def value(self, terms: Sequence[Term], weights: Array) -> float:
        loss = self.loss(self.margins(terms, weights)).value + self.ridges(terms) @ weights**2 / 2
        return float(np.log(loss + self.floor) + self.price_of(terms))

    def fit(self, terms: Sequence[Term], weights: Array) -> Formula:
        """The best weights, knots and slopes, by Levenberg-Marquardt steps from these.

        The unknowns are, term by term, a factor on the weight and then the numbers that can move.
        So no weight changes its sign.
        """
        if not terms:
            return Formula((), weights, self.value(terms, weights))
        rows = [self.totals(term) for term in terms]
        counts = np.array([len(each) for each in rows])
        firsts, identity = counts.cumsum() - counts, np.eye(counts.sum())
        movable = {i: slice(firsts[i] + 1, firsts[i] + n) for i, n in enumerate(counts) if n > 1}
        metric, shifts = identity.copy(), np.zeros((len(terms), len(identity)))
        for i, own in movable.items():
            metric[own, own] = terms[i].metric(self.columns)[: counts[i] - 1, : counts[i] - 1]
            shifts[i, own] = terms[i].shifts(self.columns)[: counts[i] - 1]
        is_weight, ridges = identity[firsts].sum(axis=0), self.ridges(terms) @ identity[firsts]

        def expanded(terms: Sequence[Term], weights: Array) -> tuple[float, Array, Array]:
            """The part of the objective that can move, with its gradient and curvature."""
            scales = weights.repeat(counts)
            design, penalties = np.concatenate(rows) * scales[:, None], ridges * scales**2
            loss = self.loss(is_weight @ design)
            total = loss.value + is_weight @ penalties / 2 + self.floor
            gradient = (design @ loss.slopes + penalties) / total
            hessian = (design * loss.curvatures @ design.T + 2 * penalties * identity) / total
            value = math.log(total)
            for i in movable:
                z, spread = miss(terms[i], self.columns)
                if z:
                    by, stiffness = shifts[i] / spread, 2 * self.price * KNOT / (1 + z**2)
                    value += self.price * KNOT * math.log1p(z**2)
                    gradient += stiffness * z * by
                    hessian += stiffness * by * by[:, None]
            return value, gradient, hessian

        value, gradient, hessian = expanded(terms, weights)
        damping, jitter = FIRST_DAMPING, 1 + 1e-12 * identity
        for _ in range(MOST_STEPS):
            # At this size, `np.linalg.solve` spends most of its time on checks.
            step = -lapack.dgesv(hessian * jitter + damping * metric, gradient)[2]
            if not -(gradient @ step) > CONVERGED:
                break
            step /= max(math.sqrt(step @ metric @ step) / LONGEST_STEP, 1)
            moved, grown = list(terms), weights * [_factor(each) for each in step[firsts].tolist()]
            for i, own in movable.items():
                moved[i] = self._moved(terms[i], step[own].tolist())
                rows[i] = self.totals(moved[i])
            if (trial := expanded(moved, grown))[0] < value:
                terms, weights, (value, gradient, hessian) = moved, grown, trial
                damping /= 3
            else:
                damping = 5 * max(damping, 10 * FIRST_DAMPING)
        return Formula(tuple(terms), weights, self.value(terms, weights))

    def score_test(self, formula: Formula, totals: Array, ridges: Array) -> tuple[Array, Array]:
        """For each row of totals, the Newton step of its weight, and what that gains."""
        loss = self.loss(self.margins(formula.terms, formula.weights))
        root = np.sqrt(loss.curvatures)
        whitened, target = totals * root, -loss.slopes / (root + TINY)
        unexplained = np.einsum("ij,ij->i", whitened, whitened)
        if formula.terms:
            own = np.concatenate([self.totals(term) for term in formula.terms])
            basis = linalg.orth((own * root / (np.abs(own).max(axis=1, keepdims=True) + TINY)).T)
            unexplained -= np.square(whitened @ basis).sum(axis=1)
            target -= basis @ (target @ basis)
        slopes = whitened @ target
        steps = slopes / (np.maximum(unexplained, 0) + ridges + TINY)
        return steps, steps * slopes / (loss.value + self.floor)

    def _moved(self, term: Term, move: list[float]) -> Term:
        term = term.with_numbers(map(operator.add, term.numbers, move))
        if term.has_fitted_knot:  # One far from the data would hide a slope in a square.
            low, high = self.columns.reach(term.quantity)
            term = term._replace(knot=min(max(term.knot, low or high / 100), high))
        return term


def _factor(step: float) -> float:
    """One plus the step; or below a half, a hyperbola that meets that line and stays positive."""
    return 1 + step if step > -1 / 2 else -1 / 4 / step
