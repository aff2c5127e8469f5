"""Exact terms, numbers and weights, for an expert that is optimal for some short formula.

Rivals tell formulas apart only roughly. An oracle of optimal actions does so to many digits, but
only near a cost that already explains the expert. The rounds may have been played on a learnt
model, which shows well enough what is not worth the real one's steps.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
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
from ioc_gym.estimators.formula.rounds import Rounds
from ioc_gym.estimators.formula.search import Search
from ioc_gym.estimators.formula.terms import Term
from ioc_gym.estimators.formula.totals import polynomial_totals
from ioc_gym.estimators.formula.writing import expression, features_of, rounded, sum_of
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.tolerances import EXACT
from ioc_gym.problem.expressions import as_factor, signed_sum

MOST_MONOMIALS = 90  # of twelve columns
ROWS = 192  # samples, at which the oracle is asked
PROMISING = 0.03  # spreads; what a linearised fit may leave of the actions, beyond their noise
PRICE = 0.5  # of a plain term, in the logarithm of the squared error
MOST_PASSES = 5  # of linearising
NUDGE, PRECISION = 1e-2, 1e-5  # of a knot or slope, in spreads of its quantity


class ExactFormula(NamedTuple):
    """The evidence for these terms, and the formulas that were `tried` beside them, best first."""

    terms: Sequence[Term]
    evidence: Match | Likely
    tried: Sequence[Formula]


def exact_numbers(problem: Problem, rounds: Rounds, tried: list[Formula]) -> ExactFormula | None:
    """For the terms of the first formula, if there is one. None if they do not explain the expert.

    Each knot and slope is refined as the weight of the term's derivative by it.
    """
    if not tried or not all(t.is_signed or t.shape.power == 2 for t in tried[0].terms):
        return None
    (terms, weights, _), columns = tried[0], rounds.columns
    samples = problem.varied_samples(ROWS)
    for _ in range(MOST_PASSES):
        derivatives = {text: text for term in terms for text in _derivatives(term, columns)}
        features = features_of(terms, columns) | derivatives
        start = _estimate(np.r_[weights, np.zeros(len(derivatives))])
        fast = rounds.problem.in_features(features)
        if not _is_promising(Match.examine(fast, start, smooth_oracle(fast, samples))):
            return None
        wide, counts = refine(problem.in_features(features), start), [len(t.numbers) for t in terms]
        weights, moves = np.split(wide.estimate.weights, [len(terms)])
        if wide.refined_covariance is None or not weights.all():
            return None
        moves = moves / weights.repeat(counts)
        by_term = zip(terms, np.split(moves, np.cumsum(counts)[:-1]), strict=True)
        terms = tuple(rounded(_nudged(t, by, columns), columns, PRECISION) for t, by in by_term)
        own = problem.in_features(features_of(terms, columns))
        match = Match.examine(own, _estimate(weights), wide.oracle.on(own))
        if match.settled or (match.finished and match.systematic < EXACT):
            # These errors count the doubt in the knots and slopes.
            doubt = wide.refined_covariance[: len(terms), : len(terms)]
            return ExactFormula(terms, dataclasses.replace(match, refined_covariance=doubt), tried)
        if exhausted() or np.all(np.abs(moves) < 1):
            break
    return None


def matching_quadratics(rounds: Rounds) -> list[Formula]:
    """Search again, for the quadratic formula whose optimal actions match the expert's.

    That takes Gauss-Newton steps from the one that the rivals favour. Returns all that the last
    step tried, the best first; or none, if no quadratic promises a match.
    """
    columns, (monomials, basis) = rounds.columns, _monomials(rounds.columns)
    known = [each for each in rounds.tried if all(term.is_quadratic for term in each.terms)]
    if not known or not monomials:
        return []

    def allows(term: Term) -> bool:
        """Products of controlled columns can restate any linear rule, so they need the rivals."""
        is_plain = term.factor is None or columns.exogenous[term.factor.column]
        return term.is_quadratic and (is_plain or term in known[0].terms)

    problem, found = rounds.problem.in_features({text: text for text in monomials}), known[:1]
    oracle = smooth_oracle(problem, problem.varied_samples(ROWS))
    for _ in range(MOST_PASSES):
        match = Match.examine(problem, Estimate(_totals(found[0], basis), ""), oracle)
        if not _is_promising(match):
            return []
        matching = Matching(rounds, found[0], match, basis)
        found = Search(matching, rounds.proposals, allows).run(found)
        if match.systematic < PROMISING / 4:
            break
    return found


class Matching(Objective):
    """The squared error of the optimal actions, for quadratic formulas `near` a known one.

    All margins but the last are how far a formula moves those actions. The last fixes its scale,
    by what the rivals pay for it. The `match` is that of the known formula, in the monomials.
    """

    def __init__(self, rounds: Rounds, near: Formula, match: Match, basis: Array) -> None:
        super().__init__(rounds.columns, PRICE, EXACT**2)
        # Without a ridge, a huge multiple of a sum that only shapes the cost would fit perfectly.
        sizes = near.weights * [term.unit(self.columns) for term in near.terms]
        self.ridge = self.floor / (sizes @ sizes)

        assert match.response is not None
        root = match.problem.spread * np.sqrt(match.response.actions.size)
        jacobian = (match.response.jacobian / root[:, None]).reshape(-1, basis.shape[2])
        margins = _totals(near, paid := rounds.ranking.moments())
        self._moments = np.dstack([basis @ jacobian.T, paid @ margins / (margins @ margins)])
        self._targets = np.r_[(match.response.residuals / root).ravel(), 1]
        self.emphasis = np.ones_like(self._targets)

    def totals(self, term: Term) -> Array:
        return polynomial_totals(term, self._moments)

    def size(self, term: Term) -> float:
        return float(np.linalg.norm(self.totals(term)[0]))

    def loss(self, margins: Array) -> MarginLoss:
        errors = margins - self._targets
        return MarginLoss(float(errors @ errors), 2 * errors, 2 * self.emphasis)


def _monomials(columns: Columns) -> tuple[list[str], Array]:
    """The products of two columns that actions move, or none if those are too many.

    They are taken about the means, or a large mean would make them nearly collinear. The array has
    each plain product in terms of them, indexed (column, column, monomial).
    """
    pairs = np.transpose(np.triu_indices(len(columns.texts)))
    moved = pairs[~columns.exogenous[pairs].all(axis=1)]
    one, other = (moved if len(moved) <= MOST_MONOMIALS else moved[:0]).T
    means, shift = np.r_[columns.mean[:ONE], 0], np.eye(len(columns.texts))
    shift[:, ONE] += means
    products = shift[:, None, one] * shift[:, other] / (1 + (one == other))
    texts = [as_factor(sum_of(((c, 1), (ONE, -m)), columns.texts)) for c, m in enumerate(means)]
    monomials = [f"{texts[i]}*{texts[j]}" for i, j in zip(one, other, strict=True)]
    return monomials, products + products.swapaxes(0, 1)


def _totals(formula: Formula, moments: Array) -> Array:
    return formula.weights @ [polynomial_totals(term, moments)[0] for term in formula.terms]


def _estimate(weights: Array) -> Estimate:
    return Estimate(weights / np.linalg.norm(weights), "formula")


def _nudged(term: Term, nudges: Array, columns: Columns) -> Term:
    """With each of its numbers moved by so many nudges."""
    sizes = NUDGE / np.sqrt(term.metric(columns).diagonal())
    return term.with_numbers(term.numbers + nudges * sizes)


def _derivatives(term: Term, columns: Columns) -> Iterator[str]:
    """An expression for the term's change over a nudge of each of its numbers."""
    for one in np.eye(len(term.numbers)):
        up, down = (expression(_nudged(term, by, columns), columns.texts) for by in (one, -one))
        yield signed_sum([(1 / 2, up), (-1 / 2, down)])


def _is_promising(match: Match) -> bool:
    """Whether a step of refinement would leave little but noise."""
    if (regression := match.regression) is None:
        return False
    seen = regression.response.samples
    return bool(rms(systematic_size(seen.states, regression.remaining, seen.linked)) < PROMISING)
