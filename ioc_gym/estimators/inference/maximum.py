"""What a likelihood offers, its maximum, and the covariance there."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np

from ioc_gym._runtime import TINY, Array
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.estimators.evidence.estimates import variances_of
from ioc_gym.estimators.evidence.newton import Local, Optimum, Prior, inverse, maximise
from ioc_gym.estimators.inference.unknowns import Chart
from ioc_gym.estimators.tolerances import ENOUGH

LEAST_FREEDOM = 2  # With fewer clusters, a variance is mostly the likelihood's own.


class Derivatives(NamedTuple):
    """The derivatives of a loss by the numbers.

    Attributes:
        scores: its slopes, with a row for each cluster of steps.
        sources: the episode, as it was given, in which each cluster starts.
        inflation: the most by which lasting errors make the scores vary beyond the information.
        outer_product: of the single steps' scores, where those are independent.
        by_cluster: each cluster's part of the information, if they are few and may be unequal.
    """

    scores: Array
    information: Array
    sources: Array
    inflation: float = 1.0
    outer_product: Array | None = None
    by_cluster: Array | None = None


class Likelihood(Protocol):
    @property
    def samples(self) -> Samples: ...

    def split(self, groups: Sequence[Samples], clusters: int, numbers: Array) -> list[Self]:
        """One for each group, in at least so many clusters. `numbers` are the common ones."""

    def loss(self, numbers: Array) -> float:
        """In nats. It is infinite where the numbers have no optimal policy."""

    def derivatives(self, numbers: Array) -> Derivatives: ...


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """A likelihood at some coordinates of a chart, which the optimiser knows as `weights`."""

    likelihood: Likelihood
    chart: Chart
    weights: Array

    def moved(self, weights: Array) -> Evaluation:
        return dataclasses.replace(self, weights=weights)

    @cached_property
    def numbers(self) -> Array:
        return self.chart.numbers(self.weights)

    @cached_property
    def loss(self) -> float:
        return self.likelihood.loss(self.numbers)

    @cached_property
    def derivatives(self) -> Derivatives:
        return self.likelihood.derivatives(self.numbers)

    @property
    def in_chart(self) -> Derivatives:
        """The scores and the information by the chart's coordinates."""
        scores, information, sources, inflation, *_ = self.derivatives
        slopes = self.chart.slopes(self.numbers)
        return Derivatives(scores @ slopes, slopes.T @ information @ slopes, sources, inflation)


def origin_of(likelihood: Likelihood, chart: Chart) -> Evaluation:
    return Evaluation(likelihood, chart, np.zeros(chart.free.sum()))


def maximum(
    start: Evaluation, prior: Prior | None = None, dispersion: float = 1.0, enough: float = ENOUGH
) -> Optimum[Evaluation]:
    """Climb from the `start`. The loss counts for 1 / `dispersion` of its nats."""

    def near(point: Evaluation) -> Local[Evaluation]:
        scores, information, *_ = point.in_chart
        gradient = scores.sum(axis=0) / dispersion
        return Local(gradient, information / dispersion, lambda trial: trial.loss / dispersion)

    return maximise(start, near, prior or start.chart.prior, enough)


class Covariance(NamedTuple):
    """The numbers' covariance. With clusters, the fit `hide`s a part of the `expected` one."""

    matrix: Array
    expected: Array | None = None
    hide: Array | None = None

    def freedom(self, rows: Array) -> Array:
        """For each row's combination of the numbers, one less than the clusters it rests on."""
        if self.expected is None or self.hide is None:
            return np.full(len(rows), np.inf)
        whole, part = variances_of(rows, self.expected), variances_of(rows, self.hide)
        return np.maximum(whole / (part + TINY) - 1, LEAST_FREEDOM)


def covariance(derivatives: Derivatives, chart: Chart) -> Covariance:
    """The covariance at a maximum. What the data leaves open keeps the prior's.

    It is Berndt, Hall, Hall and Hausman's (1974) for independent steps, and else a sandwich.
    """
    scores, information, _, inflation, outer_product, parts = derivatives
    free, stiffness = np.eye(len(chart.free))[:, chart.free], np.diag(chart.spreads**-2.0)

    def inverted(precision: Array) -> Array:
        return free @ inverse(free.T @ (precision + stiffness) @ free) @ free.T

    if outer_product is not None:
        return Covariance(inverted(outer_product))
    # The fit hides the noise of a cluster by as much as it leans on that cluster.
    bread = inverted(information)
    hidden = information / len(scores) if parts is None else np.sum(parts @ bread @ parts, axis=0)
    meat = scores.T @ scores + inflation * hidden + stiffness
    return Covariance(*(bread @ each @ bread for each in (meat, information, hidden)))


def settled(
    likelihood: Likelihood, chart: Callable[[Array], Chart], numbers: Array, enough: float = ENOUGH
) -> tuple[Array, bool]:
    """The numbers at the maximum, and whether they converged.

    It is sought again in a chart about the first result, so that no first guess pulls on it.
    """
    for _ in range(2):
        point, _, converged = maximum(origin_of(likelihood, chart(numbers)), enough=enough)
        numbers = point.numbers
    return numbers, converged
