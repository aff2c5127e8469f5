"""Whether the data determines the weights, and which combinations of them it leaves open."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ioc_gym._runtime import Array
from ioc_gym.data.checks.agreement import Finding
from ioc_gym.data.checks.structure import distinct_rows
from ioc_gym.errors import listed, percent
from ioc_gym.estimators.evidence.estimates import half_width
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.evidence.regression import Regression
from ioc_gym.estimators.tolerances import EXACT, NEGLIGIBLE

SPARE_SAMPLES = 3  # beyond the unknowns; with fewer, even random actions may fit
UNDETERMINED = 0.2  # a standard deviation of the importances, which have unit norm
LOOSE = 0.25  # of a weight; a wider interval does not fix even its first digit
UNNAMED = 5e-3  # a share of a combination that finite differences could have put there


def identification(match: Match, r: Regression) -> Iterator[Finding]:
    if r.invisible.size:
        text = (
            f"The data cannot identify {_combinations(match, r.invisible)}: adding it to the "
            "weights changes no action. Drop or merge features, or demonstrate where they differ."
        )
        yield "unidentified", text
    if (covariance := match.covariance) is None or not len(r.strengths):
        return
    informative = np.abs(r.response.jacobian).sum(axis=2) > 0
    distinct = distinct_rows(r.response.samples.states)
    if informative[distinct].sum() < len(r.strengths) + SPARE_SAMPLES or np.isnan(covariance).any():
        text = f"{len(distinct)} distinct samples are too few to test a fit of"
        yield "unidentified", f"{text} {listed(match.problem.template.features)}. Collect more."
        return
    variances, directions = np.linalg.eigh(covariance)
    if (vague := directions[:, variances > UNDETERMINED**2]).size and match.systematic <= EXACT:
        remedy = "Collect more demonstrations, from more varied states, or drop a feature."
        yield "unidentified", f"The data hardly constrains {_combinations(match, vague)}. {remedy}"


def loose_weights(match: Match, r: Regression) -> Iterator[Finding]:
    loose = half_width(match.standard_errors) > LOOSE * np.abs(match.estimate.weights)
    loose &= np.abs(r.importance) > NEGLIGIBLE
    if names := listed(itertools.compress(match.problem.template.features, loose)):
        text = f"The weight of {names} is uncertain by over {percent(LOOSE)}."
        yield "good", f"{text} More samples would help."


def _combinations(match: Match, directions: Array) -> str:
    """Name directions of importance as changes of the weights, as sparsely as can be found.

    Rescaling the weights changes nothing, so a multiple of them may be taken off each direction.
    """
    problem, options = match.problem, []
    importance = problem.importance(match.estimate.weights)
    for zeroed in np.flatnonzero(np.abs(importance) > NEGLIGIBLE):
        basis = directions - np.outer(importance, directions[zeroed] / importance[zeroed])
        pivots = linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
        rows = np.linalg.solve(basis[pivots].T, basis.T)
        options.append(np.where(np.abs(rows) > UNNAMED, rows, 0))
    texts = []
    for row in min(options, key=np.count_nonzero) / problem.scales:
        changes = zip(problem.template.features, row / np.abs(row).max(), strict=True)
        texts.append(" ".join(f"{change:+.3g} {name!r}" for name, change in changes if change))
    return "the combination " + ", or ".join(f"({text})" for text in texts)
