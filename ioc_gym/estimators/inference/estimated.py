"""A cost at the maximum of a likelihood, with its errors and with a cost for each group."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ioc_gym._runtime import Array
from ioc_gym.control.selection import OptimalControl
from ioc_gym.estimators.evidence.candidate import Candidate
from ioc_gym.estimators.evidence.choices import term_flags
from ioc_gym.estimators.evidence.chosen import Likely
from ioc_gym.estimators.evidence.estimates import (
    BY_EPISODE,
    BY_SCORES,
    Estimates,
    by_name,
    errors_of,
    to_unit_norm,
    variances_of,
)
from ioc_gym.estimators.evidence.oracles import Response
from ioc_gym.estimators.inference import groups
from ioc_gym.estimators.inference.continuous import Comparison, Continuous
from ioc_gym.estimators.inference.maximum import (
    Covariance,
    Evaluation,
    covariance,
    maximum,
    origin_of,
    settled,
)
from ioc_gym.estimators.inference.softmax import Softmax
from ioc_gym.estimators.inference.unknowns import Unknowns
from ioc_gym.estimators.tolerances import PRECISELY, ROUGHLY

MANY_GROUPS = 10  # from which they are a sample, and each counts as one cluster


@dataclasses.dataclass(frozen=True)
class Estimated(Candidate):
    """`evidence` is of the ordinary kind, for the cost with its parameters in place.

    Attributes:
        comparison: with the baselines, for continuous actions.
        noisy: whether the expert is so noisy that no controller would repeat its episodes.
        p_value: of the `groups` being alike.
    """

    evidence: Candidate
    estimates: Estimates = dataclasses.field()
    standard_errors: Array = dataclasses.field()
    finished: bool = True
    comparison: Comparison | None = None
    noisy: bool = False
    groups: dict[Hashable, Estimated] = dataclasses.field(default_factory=dict)
    p_value: float | None = None

    @cached_property
    def control(self) -> OptimalControl:
        return self.evidence.control

    @cached_property
    def suboptimality(self) -> float:
        return self.evidence.suboptimality

    @cached_property
    def response(self) -> Response | None:
        return self.evidence.response

    @cached_property
    def useless(self) -> bool:
        if (compared := self.comparison) is None or self.explains:
            return self.evidence.useless
        return compared.far_behind or not compared.beats_the_constant(len(self.estimates.values))

    @cached_property
    def explains(self) -> bool:
        return self.finished and self.evidence.explains


@dataclasses.dataclass(frozen=True)
class _Report:
    """How to report a point of one kind of likelihood.

    `folding` takes its weights to the features', and is None where only their direction is known.
    """

    unknowns: Unknowns
    evidence: Callable[[Evaluation, Array], Candidate]
    log_likelihood: Callable[[Evaluation], tuple[float, int]]
    folding: Array | None

    def of_all(self, point: Evaluation) -> Estimated:
        problem, derivatives = self.unknowns.problem, point.derivatives
        labels, basis = problem.question.groups, BY_EPISODE
        members = {} if labels is None else groups.members(problem.samples, labels)
        if labels is not None and len(members) >= MANY_GROUPS:
            derivatives, basis = groups.clustered(derivatives, labels), "clustered by group"
        basis = basis if derivatives.outer_product is None else BY_SCORES
        common = self._of(point, covariance(derivatives, point.chart), basis)
        if len(members) < 2:
            return dataclasses.replace(common, groups=dict.fromkeys(members, common))
        starts = groups.split(point, list(members.values()))
        own = [self._of(*each, "given the other groups") for each in groups.shrunk(starts)]
        p_value = groups.p_value(starts, problem.rng)
        return replace(common, groups=dict(zip(members, own, strict=True)), p_value=p_value)

    def _of(self, point: Evaluation, covariance: Covariance, basis: str) -> Estimated:
        numbers = self.unknowns.rounded(point.numbers)
        evidence, parameters = self.evidence(point, numbers), self.unknowns.parameters(numbers)
        terms, rest = numbers[: self.unknowns.count], np.eye(len(parameters))
        folding = np.eye(len(terms)) if self.folding is None else self.folding
        weights, rows = folding @ terms, linalg.block_diag(folding, rest)
        errors = errors_of(covariance.matrix, point.chart.spreads, rows)
        to_unit = linalg.block_diag(to_unit_norm(weights) @ folding, rest)
        unit_errors = np.sqrt(variances_of(to_unit, covariance.matrix))
        if self.folding is None:
            weights, rows = evidence.estimate.weights, to_unit
            errors = np.where(np.isnan(errors), np.nan, unit_errors)
        features = evidence.problem.template.features
        names = [f"{name} (weight)" if name in parameters else name for name in features]
        estimates = Estimates(
            by_name(names, weights) | parameters,
            by_name([*names, *parameters], errors),
            *self.log_likelihood(point),
            basis,
            covariance.freedom(rows),
            parameters=tuple(parameters),
            in_nats=self.folding is not None,
        )
        errors = unit_errors[: len(weights)]
        return Estimated(evidence.problem, evidence.estimate, evidence, estimates, errors)


def of_choices(first: Likely) -> Estimated:
    """`first` is the fit at the first guesses."""
    folding = first.choices.folding.toarray()
    unknowns = Unknowns(first.problem, folding.shape[1])
    softmax = Softmax(first, unknowns, first.problem)
    # At a wrong guess a feature may take the wrong sign, from which its parameter runs away.
    terms = first.optimum.point.weights
    varying = first.problem.question.varying(first.problem.template)
    flips = ~first.prior.positive & term_flags(first.choices, varying)
    starts = [terms, np.where(flips, -terms, terms)][: 1 + flips.any()]
    origins = [origin_of(softmax, softmax.chart(unknowns.first(each))) for each in starts]
    best = min((maximum(each, enough=ROUGHLY)[0] for each in origins), key=lambda each: each.loss)
    numbers, converged = settled(softmax, softmax.chart, best.numbers, PRECISELY)
    report = _Report(
        unknowns,
        lambda point, numbers: softmax.on(point.likelihood.samples).evidence(numbers),
        lambda point: (-point.loss, len(point.likelihood.samples)),
        folding,
    )
    found = report.of_all(origin_of(softmax, softmax.chart(numbers)))
    return dataclasses.replace(found, finished=converged)


def of_actions(fitted: Continuous) -> Estimated:
    law = fitted.actions.given

    def own(point: Evaluation) -> Continuous:
        if point.likelihood is fitted.likelihood:
            return fitted
        return fitted.on(point.likelihood.samples)

    report = _Report(
        law.unknowns,
        lambda point, numbers: own(point).evidence(numbers),
        lambda point: own(point).actions.log_likelihood(point.numbers),
        None,
    )
    found = report.of_all(origin_of(fitted.likelihood, law.chart(fitted.numbers)))
    compared = fitted.compared()
    return replace(found, finished=fitted.converged, comparison=compared, noisy=fitted.noisy)
