"""The likelihood of discrete choices on a finite system, by maximum causal entropy."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from ioc_gym._runtime import Array
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.estimators.evidence.choices import finite_choices, term_flags
from ioc_gym.estimators.evidence.chosen import Likely
from ioc_gym.estimators.evidence.likelihood import Actions, Softened
from ioc_gym.estimators.evidence.newton import Optimum
from ioc_gym.estimators.evidence.regression import FEWEST_CLUSTERS, cluster_starts
from ioc_gym.estimators.inference.estimated import Estimated, estimated
from ioc_gym.estimators.inference.maximum import (
    Derivatives,
    Evaluation,
    maximum,
    origin_of,
    settled,
)
from ioc_gym.estimators.inference.unknowns import Unknowns
from ioc_gym.estimators.problem import Problem
from ioc_gym.estimators.tolerances import PRECISELY, ROUGHLY


@dataclasses.dataclass
class Softmax:
    """`first` is the fit at the first guesses, whose prior is kept.

    It allows for no lapses, since a wrong guess or a mix of groups would pass for those.
    """

    first: Likely
    unknowns: Unknowns
    problem: Problem
    clusters: int = FEWEST_CLUSTERS

    def __post_init__(self) -> None:
        self._last = self.first.optimum.point

    @property
    def samples(self) -> Samples:
        return self.problem.samples

    def split(self, groups: Sequence[Samples], clusters: int, numbers: Array) -> list[Softmax]:
        return [self.on(each, clusters) for each in groups]

    def on(self, samples: Samples, clusters: int = 1) -> Softmax:
        return Softmax(self.first, self.unknowns, self.problem.supposing(samples), clusters)

    def loss(self, numbers: Array) -> float:
        return Actions().loss(self._softened(numbers))

    def derivatives(self, numbers: Array) -> Derivatives:
        def advantages(nudged: Array) -> Array:
            return self._softened(nudged).local.advantages

        self._last = point = self._softened(numbers)
        others = self.unknowns.differences(advantages, numbers, point.local.advantages)
        slopes = np.concatenate([point.slopes(), others], axis=2)
        counts, taken = point.choices.counts, point.choices.taken
        slopes, expected = slopes.reshape(counts.size, -1), counts.sum(axis=0) * point.local.odds
        starts = np.r_[cluster_starts(self.samples.episodes, self.clusters), len(taken)]
        shape, sources = (len(starts) - 1, counts.size), self.samples.sources[starts[:-1]]
        members = sparse.csr_array((np.ones(len(taken)), taken, starts), shape)
        information, observed = (slopes.T * each.ravel() @ slopes for each in (expected, counts))
        return Derivatives(members @ slopes, information, sources, outer_product=observed)

    def evidence(self, numbers: Array) -> Likely:
        point = self._softened(numbers)
        optimum = Optimum(point, Actions().near(point).information, True)
        problem = self.unknowns.posed(self.problem, numbers)
        return Likely.on_finite(problem, optimum, self.first.prior, point.choices.counts)

    def _softened(self, numbers: Array) -> Softened:
        choices = finite_choices(self.unknowns.posed(self.problem, numbers))
        weights, last = numbers[: self.unknowns.count], self._last
        return Softened(choices, weights, last.entropy_offset, last.plan)


def of_choices(first: Likely) -> Estimated:
    """Maximise the likelihood over all the unknowns. `first` is the fit at the first guesses."""
    problem, terms = first.problem, first.optimum.point.weights
    unknowns = Unknowns(problem, len(terms))
    softmax, chart = Softmax(first, unknowns, problem), partial(unknowns.chart, prior=first.prior)
    # At a wrong guess a feature may take the wrong sign, from which its parameter runs away.
    varying = term_flags(first.choices, problem.question.varying(problem.template))
    flips = varying & ~first.prior.positive
    starts = [terms, np.where(flips, -terms, terms)][: 1 + flips.any()]
    origins = [origin_of(softmax, chart(unknowns.first(each))) for each in starts]
    best = min((maximum(each, enough=ROUGHLY).point for each in origins), key=lambda p: p.loss)
    numbers, converged = settled(softmax, chart, best.numbers, PRECISELY)

    def examine(point: Evaluation, rounded: Array) -> tuple[Likely, float, int]:
        samples = point.likelihood.samples
        return softmax.on(samples).evidence(rounded), -point.loss, len(samples)

    found = estimated(origin_of(softmax, chart(numbers)), unknowns, examine)
    return dataclasses.replace(found, finished=converged)
