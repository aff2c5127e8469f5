"""Numbers for each group, drawn towards each other, and a test of whether the groups differ.

The groups' coordinates are normal, with a mean and a variance for each coordinate that are
estimated too: a mixed model, in Laplace's approximation (Lindstrom and Bates, 1990).
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from ioc_gym._runtime import TINY, Array, progress
from ioc_gym._runtime.budget import budget
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.estimators.evidence.newton import Prior, inverse
from ioc_gym.estimators.evidence.regression import FEWEST_CLUSTERS
from ioc_gym.estimators.inference.maximum import Covariance, Derivatives, Evaluation, maximum
from ioc_gym.estimators.inference.unknowns import WIDE
from ioc_gym.estimators.tolerances import ROUGHLY, ROUNDING, SMALL_BUDGET

ROUNDS, UPDATES = 4, 100  # of fitting every group; and within each, of the variances
FEWEST_BLOCKS = 2  # of one group's steps, to show its own scatter
DEALS = 1999


def rows_of(labels: Sequence[Hashable], episodes: Array) -> dict[Hashable, Array]:
    """For each label in the order of first appearance, where its episodes stand among these."""
    codes = {label: code for code, label in enumerate(dict.fromkeys(labels))}
    own = np.array([codes[label] for label in labels])[episodes]
    rows = {label: np.flatnonzero(own == code) for label, code in codes.items()}
    return {label: each for label, each in rows.items() if len(each)}


def clustered(derivatives: Derivatives, labels: Sequence[Hashable]) -> Derivatives:
    """The same derivatives, with one row of scores for each group."""
    rows = rows_of(labels, derivatives.sources).values()
    scores = np.array([derivatives.scores[each].sum(axis=0) for each in rows])
    return derivatives._replace(scores=scores, outer_product=None, by_cluster=None)


def split(common: Evaluation, groups: Sequence[Samples]) -> list[Evaluation]:
    """Each group's likelihood at the common numbers."""
    clusters = max(-(-FEWEST_CLUSTERS // len(groups)), FEWEST_BLOCKS)
    likelihoods = common.likelihood.split(groups, clusters, common.numbers)
    return [Evaluation(each, common.chart, common.weights) for each in likelihoods]


def p_value(starts: Sequence[Evaluation], rng: np.random.Generator) -> float:
    """Of Rao's score statistic for numbers by group, among those with the clusters dealt out at
    random, which needs no true likelihood. NaN if no group has two clusters."""
    parts = [each.in_chart for each in starts]
    counts = np.array([len(each.scores) for each in parts])
    if counts.max() < FEWEST_BLOCKS:
        return np.nan
    stiffness = np.diag(starts[0].chart.prior.spreads ** -2.0)
    metric = inverse(np.sum([each.information for each in parts], axis=0) + stiffness)
    # One group's clusters may be longer than another's.
    sizes = np.array([np.vdot(metric, each.information) + TINY for each in parts]) / counts
    scores = np.vstack([each.scores for each in parts]) / np.repeat(np.sqrt(sizes), counts)[:, None]

    def statistic(dealt: Array) -> float:
        totals = np.add.reduceat(dealt, np.cumsum(counts) - counts)
        return float(np.vdot(totals @ metric, totals / counts[:, None]))

    by_chance = np.array([statistic(rng.permutation(scores)) for _ in range(DEALS)])
    return float(1 + np.sum(by_chance >= statistic(scores) * (1 - ROUNDING))) / (1 + DEALS)


def shrunk(starts: Sequence[Evaluation]) -> Iterator[tuple[Evaluation, Covariance]]:
    """Each group's maximum, with the covariance of its numbers."""
    points, centre, wide = list(starts), starts[0].weights, starts[0].chart.prior
    parts, widest = [each.in_chart for each in starts], np.square(wide.spreads / WIDE)
    # A group's own fit would hide how long its errors last.
    inflation, variances = float(np.median([each.inflation for each in parts])), widest
    dispersion, worst = _dispersions(parts, variances, inflation)
    for _ in range(ROUNDS):
        prior = Prior(np.sqrt(variances), wide.positive, centre)
        points = [_fitted(each, prior, dispersion) for each in progress(points, "Fitting groups")]
        parts = [each.in_chart for each in points]
        dispersion, worst = _dispersions(parts, variances, inflation)
        informations = np.array([each.information for each in parts]) / dispersion
        gradients = np.array([each.scores.sum(axis=0) for each in parts]) / dispersion
        offsets = np.array([each.weights - centre for each in points])
        pulls = np.einsum("gij,gj->gi", informations, offsets) - gradients
        shift, variances = _population(informations, pulls, widest)
        centre = centre + shift
    stiffness = np.diag(prior.spreads**-2.0)
    for point, information in zip(points, informations, strict=True):
        bread = point.chart.slopes(point.numbers) @ inverse(information + stiffness)
        yield point, Covariance(bread @ (information * worst / dispersion + stiffness) @ bread.T)


def _fitted(start: Evaluation, prior: Prior, dispersion: float) -> Evaluation:
    with budget(SMALL_BUDGET):
        return maximum(start, prior, dispersion, ROUGHLY).point


def _dispersions(
    parts: Sequence[Derivatives], variances: Array, inflation: float
) -> tuple[float, float]:
    """How many times more the scores vary within a group than its likelihood expects them to: on
    average, and for the worst coordinate. A few clusters understate that, hence the floors."""
    seen, expected = np.zeros((2, len(variances)))
    for scores, information, *_ in parts:
        if len(scores) >= FEWEST_BLOCKS:
            bread = inverse(information + np.diag(1 / variances))
            seen += len(scores) * np.var(scores @ bread, axis=0, ddof=1) / bread.diagonal()
            expected += np.diag(bread @ information @ bread) / bread.diagonal()
    if not expected.any():
        return inflation, inflation
    mean = max(seen.sum() / expected.sum(), min(inflation, 1))
    return mean, max(mean, inflation, np.max(seen / (expected + TINY)))


def _population(informations: Array, pulls: Array, widest: Array) -> tuple[Array, Array]:
    """The groups' mean and variances by expectation maximisation, from losses z'Hz / 2 - pull'z.

    Dividing by one group fewer keeps a variance off zero (Chung and others, 2013).
    """
    mean, variances = np.zeros(len(widest)), widest
    for _ in range(UPDATES):
        covariances = inverse(informations + np.diag(1 / variances))
        own = np.einsum("gij,gj->gi", covariances, pulls + mean / variances)
        mean = own.mean(axis=0)
        squares = np.square(own - mean) + covariances.diagonal(axis1=1, axis2=2)
        variances = np.minimum(squares.sum(axis=0) / (len(pulls) - 1), widest)
    return mean, variances
