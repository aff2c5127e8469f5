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
from ioc_gym.estimators.inference.baselines import Comparison
from ioc_gym.estimators.inference.maximum import (
    Covariance,
    Evaluation,
    covariance,
)
from ioc_gym.estimators.inference.unknowns import Unknowns

MANY_GROUPS = 10  # from which they are a sample, and each counts as one cluster
GIVEN_THE_OTHERS = "given the other groups"

# From a point and its rounded numbers to the evidence there, the log-likelihood and its steps.
Examine = Callable[[Evaluation, Array], tuple[Candidate, float, int]]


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


def estimated(point: Evaluation, unknowns: Unknowns, examine: Examine) -> Estimated:
    """Report the maximum of everyone's likelihood, and fit any groups from there."""
    problem, derivatives, basis = unknowns.problem, point.derivatives, BY_EPISODE
    labels = problem.question.groups or ()
    members = groups.rows_of(labels, problem.samples.sources) if labels else {}
    if len(members) >= MANY_GROUPS:
        derivatives, basis = groups.clustered(derivatives, labels), "clustered by group"
    basis = basis if derivatives.outer_product is None else BY_SCORES
    common = _at(point, covariance(derivatives, point.chart), basis, unknowns, examine)
    if len(members) < 2:
        return replace(common, groups=dict.fromkeys(members, common))
    starts = groups.split(point, [problem.samples.take(rows) for rows in members.values()])
    own = [_at(*each, GIVEN_THE_OTHERS, unknowns, examine) for each in groups.shrunk(starts)]
    p_value = groups.p_value(starts, problem.rng)
    return replace(common, groups=dict(zip(members, own, strict=True)), p_value=p_value)


def _at(
    point: Evaluation, covariance: Covariance, basis: str, unknowns: Unknowns, examine: Examine
) -> Estimated:
    """Choices give their weights in nats. Continuous actions give only a direction."""
    numbers = unknowns.rounded(point.numbers)
    evidence, total, steps = examine(point, numbers)
    terms, parameters = numbers[: unknowns.count], unknowns.parameters(numbers)
    folding, rest, in_nats = np.eye(len(terms)), np.eye(len(parameters)), False
    if isinstance(evidence, Likely):
        folding, in_nats = evidence.choices.folding.toarray(), True
    weights, rows = folding @ terms, linalg.block_diag(folding, rest)
    errors = errors_of(covariance.matrix, point.chart.spreads, rows)
    to_unit = linalg.block_diag(to_unit_norm(weights) @ folding, rest)
    unit_errors = np.sqrt(variances_of(to_unit, covariance.matrix))
    if not in_nats:
        weights, rows = evidence.estimate.weights, to_unit
        errors = np.where(np.isnan(errors), np.nan, unit_errors)
    problem, freedom = evidence.problem, covariance.freedom(rows)
    names = [f"{n} (weight)" if n in parameters else n for n in problem.template.features]
    named = by_name(names, weights) | parameters, by_name([*names, *parameters], errors)
    estimates = Estimates(*named, total, steps, basis, freedom, tuple(parameters), in_nats)
    return Estimated(problem, evidence.estimate, evidence, estimates, unit_errors[: len(weights)])
