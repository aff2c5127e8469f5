"""Exact terms, numbers and weights, for an expert that is optimal for some short formula.

Rivals tell formulas apart only roughly. An oracle of optimal actions does so to many digits, but
only near a cost that already explains the expert.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import Array, rms
from ioc_gym._runtime.budget import exhausted
from ioc_gym.data.checks.structure import systematic_size
from ioc_gym.estimators.evidence.chosen import Likely
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.evidence.oracles import smooth_oracle
from ioc_gym.estimators.evidence.refinement import refine
from ioc_gym.estimators.formula.columns import ONE, Columns
from ioc_gym.estimators.formula.objective import Formula, MarginLoss, Objective
from ioc_gym.estimators.formula.proposals import Proposals
from ioc_gym.estimators.formula.ranking import Ranking
from ioc_gym.estimators.formula.search import Search, ties
from ioc_gym.estimators.formula.terms import Term
from ioc_gym.estimators.formula.totals import polynomial_totals
from ioc_gym.estimators.formula.writing import expression, features_of, rounded
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.tolerances import EXACT
from ioc_gym.problem.expressions import as_factor, signed_sum

MOST_MONOMIALS = 90  # of twelve columns
ROWS = 192  # samples, at which the oracle is asked
PROMISING = 0.03  # spreads; what a linearised fit may leave of the actions, beyond their noise
PRICE = 0.5  # of a plain term, in the logarithm of the squared error
TIE = PRICE  # An exact formula is worth naming though it is a term longer.
MOST_PASSES = 5  # of linearising
NUDGE, PRECISION = 1e-2, 1e-5  # of a knot or slope, in spreads of its quantity


class ExactFormula(NamedTuple):
    """The evidence for these terms. `ties` has them, and other formulas that are as exact."""

    terms: Sequence[Term]
    evidence: Match | Likely
    ties: Sequence[Formula] = ()


def exact_quadratic(
    problem: Problem, ranking: Ranking, tried: list[Formula]
) -> ExactFormula | None:
    """From the formulas that the rivals favour, best first. None if no quadratic is exact."""
    fast = _on_model_of(ranking.columns, problem)
    if not (_has_oracle(problem) and (found := _among_quadratics(fast, ranking, tried))):
        return None
    exact = exact_numbers(problem, ranking.columns, found[0])
    return exact and exact._replace(ties=ties(found, TIE))


def exact_numbers(problem: Problem, columns: Columns, formula: Formula) -> ExactFormula | None:
    """For the terms of this formula. None if they do not explain the expert.

    Each knot and slope is refined as the weight of the term's derivative by it.
    """
    terms, weights, _ = formula
    if not _has_oracle(problem) or not all(term.is_smooth for term in terms):
        return None
    count, samples = len(terms), problem.varied_samples(ROWS)
    for _ in range(MOST_PASSES):
        nudges = [NUDGE / np.sqrt(term.metric(columns).diagonal()) for term in terms]
        slopes = [
            _difference(term, nudge, columns)
            for term, sizes in zip(terms, nudges, strict=True)
            for nudge in np.diag(sizes)
        ]
        wider = problem.in_features(features_of(terms, columns) | {text: text for text in slopes})
        start = _estimate(np.r_[weights, np.zeros(len(slopes))])
        fast = _on_model_of(columns, wider)
        if not _is_promising(Match.examine(fast, start, smooth_oracle(fast, samples))):
            return None
        wide = refine(wider, start)
        weights, *parts = np.split(wide.estimate.weights, np.cumsum([count, *map(len, nudges)]))
        if wide.refined_covariance is None or not weights.all():
            return None
        moves = [part / weight for part, weight in zip(parts, weights, strict=False)]
        terms = tuple(
            rounded(term.with_numbers((term.numbers + move * nudge).tolist()), columns, PRECISION)
            for term, move, nudge in zip(terms, moves, nudges, strict=True)
        )
        own = problem.in_features(features_of(terms, columns))
        match = Match.examine(own, _estimate(weights), wide.oracle.on(own))
        if match.settled or (match.finished and match.systematic < EXACT):
            # These errors count the doubt in the knots and slopes.
            covariance = wide.refined_covariance[:count, :count]
            return ExactFormula(terms, dataclasses.replace(match, refined_covariance=covariance))
        if exhausted() or np.abs(np.concatenate(moves)).max(initial=0) < 1:
            break
    return None


class Matching(Objective):
    """The squared error of the optimal actions, for quadratic formulas near a known one.

    All margins but the last are how far a formula moves those actions. The last fixes its scale,
    by what the rivals pay for it.

    Args:
        near: the known formula.
        moments: of each margin, as `polynomial_totals` takes them.
        targets: what the margins should be.
    """

    def __init__(self, ranking: Ranking, near: Formula, moments: Array, targets: Array) -> None:
        super().__init__(ranking.columns, PRICE, EXACT**2, ranking.signed)
        # Without a ridge, a huge multiple of a sum that only shapes the cost would fit perfectly.
        sizes = near.weights * [term.unit(self.columns) for term in near.terms]
        self.ridge = self.floor / (sizes @ sizes)
        self._moments, self._targets = moments, targets

    @property
    def count(self) -> int:
        return len(self._targets)

    def totals(self, term: Term) -> Array:
        return polynomial_totals(term, self._moments)

    def size(self, term: Term) -> float:
        return float(np.linalg.norm(self.totals(term)[0]))

    def loss(self, margins: Array) -> MarginLoss:
        errors = margins - self._targets
        return MarginLoss(float(errors @ errors), 2 * errors, np.full(len(errors), 2.0))


def _among_quadratics(problem: Problem, ranking: Ranking, tried: list[Formula]) -> list[Formula]:
    """Search again by Gauss-Newton steps, with the oracle's Jacobian by every monomial."""
    columns = ranking.columns
    pairs = itertools.combinations_with_replacement([*range(len(columns.texts)), ONE], 2)
    moved = [pair for pair in pairs if not np.r_[columns.exogenous, True][list(pair)].all()]
    known = [f for f in tried if all(term.is_quadratic for term in f.terms)]
    if not known or len(moved) > MOST_MONOMIALS:
        return []
    # Monomials are taken about the means, or a large mean would make them nearly collinear.
    means = np.r_[columns.mean, 0]
    centred = [
        as_factor(signed_sum([(1, t), (-m, "1")]))
        for t, m in zip(columns.texts, means, strict=False)
    ]
    texts = [f"{centred[i]}*{[*centred, '1'][j]}" for i, j in moved]
    problem = problem.in_features(dict(zip(texts, texts, strict=True)))
    basis = np.zeros((len(means), len(means), len(moved)))
    for index, (i, j) in enumerate(moved):
        basis[i, j, index] = basis[j, i, index] = 1
    shift = np.eye(len(means)) + np.outer(means, np.eye(len(means))[ONE])
    basis = np.einsum("ai,ijk,bj->abk", shift, basis, shift, optimize=True)

    def allows(term: Term) -> bool:
        """Products of controlled columns can restate any linear rule, so they need the rivals."""
        is_plain = term.factor is None or columns.exogenous[term.factor.column]
        return term.is_quadratic and (is_plain or term in known[0].terms)

    oracle = smooth_oracle(problem, problem.varied_samples(ROWS))
    proposals, paid, found = Proposals(columns, allows), ranking.moments(), known[:1]
    for _ in range(MOST_PASSES):
        match = Match.examine(problem, Estimate(_totals(found[0], basis), ""), oracle)
        if not _is_promising(match):
            return []
        assert match.response is not None
        root = problem.spread * np.sqrt(match.response.actions.size)
        jacobian = (match.response.jacobian / root[:, None]).reshape(-1, len(moved))
        margins = _totals(found[0], paid)
        scale = paid @ margins[:, None] / (margins @ margins)
        moments = np.concatenate([basis @ jacobian.T, scale], axis=2)
        targets = np.r_[(match.response.residuals / root).ravel(), 1]
        matching = Matching(ranking, found[0], moments, targets)
        found = Search(matching, proposals).run(found, afresh=True)
        if match.systematic < PROMISING / 4:
            break
    return found


def _on_model_of(columns: Columns, problem: Problem) -> Problem:
    """A learnt model shows well enough what is not worth the real one's steps."""
    if columns.model is problem.model:
        return problem
    return problem.supposing(problem.samples, columns.model)


def _totals(formula: Formula, moments: Array) -> Array:
    return formula.weights @ [polynomial_totals(term, moments)[0] for term in formula.terms]


def _has_oracle(problem: Problem) -> bool:
    return not problem.model.lacks_for_slopes and problem.refine is not False


def _estimate(weights: Array) -> Estimate:
    return Estimate(weights / np.linalg.norm(weights), "formula")


def _difference(term: Term, nudge: Array, columns: Columns) -> str:
    ends = (term.with_numbers((term.numbers + side * nudge).tolist()) for side in (1, -1))
    above, below = (expression(each, columns.texts) for each in ends)
    return signed_sum([(1 / 2, above), (-1 / 2, below)])


def _is_promising(match: Match) -> bool:
    """Whether a step of refinement would leave little but noise."""
    if (regression := match.regression) is None:
        return False
    samples = regression.response.samples
    return bool(
        rms(systematic_size(samples.states, regression.remaining, samples.linked)) < PROMISING
    )
