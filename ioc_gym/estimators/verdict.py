"""How far to trust a candidate, and why."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import linalg

from ioc_gym._runtime import Array
from ioc_gym.data.checks.agreement import Finding, Verdict
from ioc_gym.data.checks.structure import distinct_rows
from ioc_gym.errors import listed, percent
from ioc_gym.estimators.candidate import EXACT, TOLERATED_BIAS, Candidate
from ioc_gym.estimators.cautions import cautions, ill_posed
from ioc_gym.estimators.oracles import (
    HORIZON_TOLERANCE,
    LARGE_NOISE_SHIFT,
    LONGEST_HORIZON,
    PlannerOracle,
)
from ioc_gym.estimators.regression import Regression

ORDER: tuple[Verdict, ...] = ("good", "approximate", "unidentified", "poor")

UNDETERMINED = 0.2  # a standard deviation of the importances, which have unit norm
SPARE_EQUATIONS = 3
NUMERICAL = 1e-7  # the accuracy of an oracle's actions, in spreads


def worst(findings: list[Finding]) -> Verdict:
    return max((verdict for verdict, _ in findings), key=ORDER.index, default="good")


def judge(candidate: Candidate) -> list[Finding]:
    findings: list[Finding] = [("approximate", text) for text in candidate.estimate.warnings]
    findings += [("approximate", text) for text in ill_posed(candidate)]
    if candidate.regression is None:
        text = "This cost has no optimal policy. Pass nonnegative=True, or add an effort feature."
        findings.insert(0, ("poor", text))
    elif candidate.useless:
        text = (
            "The recovered cost explains the expert's actions no better than shuffled ones. Check "
            "that observations and actions are aligned, and that the features and model suit them."
        )
        findings.insert(0, ("poor", text))
    else:
        findings = _identification(candidate, candidate.regression) + findings
        findings += _misfit(candidate, candidate.regression) + _horizon(candidate)
        findings += _loose_weights(candidate, candidate.regression)
    return findings + [("good", text) for text in cautions(candidate)]


def covariance(candidate: Candidate) -> Array | None:
    """Of the importances. Unrefined weights are off by the step that refinement would take."""
    r = candidate.regression
    if r is None or candidate.tabular or candidate.useless or candidate.has_free_directions:
        return None
    # With an exact expert, what is left is numerical error, which does not average out.
    numerical = (NUMERICAL + candidate.systematic * (candidate.systematic < EXACT)) / r.strengths
    floor = (r.directions * numerical) @ (r.directions * numerical).T
    if candidate.covariance is not None:
        return floor + candidate.covariance
    return floor + r.covariance() + np.outer(r.step, r.step)


def standard_errors(candidate: Candidate) -> Array:
    """On the scale where the weights have unit norm."""
    weights, scales = candidate.estimate.weights, candidate.problem.scales
    if (spread := covariance(candidate)) is None:
        return np.full(len(weights), np.nan)
    tangent = np.eye(len(weights)) - np.outer(weights, weights)
    to_weights = tangent * np.linalg.norm(weights * scales) / scales
    return np.sqrt(np.abs(np.einsum("ij,jk,ik->i", to_weights, spread, to_weights)))


def _identification(candidate: Candidate, r: Regression) -> list[Finding]:
    if r.invisible.size:
        text = (
            f"The data cannot identify {_combinations(candidate, r.invisible)}: adding it to the "
            "weights changes no action. Drop or merge features, or demonstrate where they differ."
        )
        return [("unidentified", text)]
    samples = r.response.samples
    informative = np.abs(r.response.jacobian).sum(axis=2) > 0
    distinct = distinct_rows(samples.states)
    spread = covariance(candidate)
    if spread is None or not len(r.strengths):
        return []
    if informative[distinct].sum() < len(r.strengths) + SPARE_EQUATIONS or np.isnan(spread).any():
        text = (
            f"{len(distinct)} distinct samples are too few to test a fit of "
            f"{listed(candidate.problem.blank.features)}. Collect more."
        )
        return [("unidentified", text)]
    if candidate.systematic > EXACT:
        return []
    variances, directions = np.linalg.eigh(spread)
    if (vague := variances > UNDETERMINED**2).any():
        text = (
            f"The data hardly constrains {_combinations(candidate, directions[:, vague])}. Collect "
            "more demonstrations, from more varied states, or drop a feature."
        )
        return [("unidentified", text)]
    return []


def _misfit(candidate: Candidate, r: Regression) -> list[Finding]:
    findings: list[Finding] = []
    if candidate.tabular:
        text = (
            f"On a grid the expert's regret is {candidate.regret:.2g}, where 0 is optimal and 1 is "
            "chance. The weights are those that best explain this expert, to the grid's "
            "resolution, and need not be the reward that it was trained on."
        )
        return [("approximate", text)]
    if candidate.noise_shift > LARGE_NOISE_SHIFT:
        text = (
            f"Process noise moves the optimal actions by {percent(candidate.noise_shift)} of their "
            f"spread, so the planner can confirm them only to {percent(candidate.misfit)}. Check "
            "that the weights hold at other degrees=. MPC ignores this noise."
        )
        return [("approximate", text)]
    if not candidate.explains:
        text = (
            f"The expert is not optimal for the recovered cost: its actions differ by "
            f"{percent(candidate.misfit)} of their spread, and not just by noise. A feature may "
            "be missing, the discount or the model may be off, or the expert may be imperfect. "
            "The standard errors leave this out."
        )
        findings.append(("approximate", text))
    elif share := r.outlier_share(10 * EXACT):
        findings.append(
            ("good", f"About {percent(share)} of the actions were set aside as outliers.")
        )
    if candidate.covariance is None and candidate.estimate.method == "sos":
        allowed = TOLERATED_BIAS * np.maximum(np.abs(r.importance), 0.01)
        if np.any(np.abs(r.step) > allowed):
            text = "Refinement would move a weight by over 2%. Pass refine=True, or raise degrees=."
            findings.append(("approximate", text))
    return findings


def _loose_weights(candidate: Candidate, r: Regression) -> list[Finding]:
    margins = 1.96 * standard_errors(candidate)
    loose = (margins > 0.25 * np.abs(candidate.estimate.weights)) & (np.abs(r.importance) > 1e-3)
    if not candidate.explains or not loose.any():
        return []
    names = listed(itertools.compress(candidate.problem.blank.features, loose))
    return [("good", f"The weight of {names} is uncertain by over 25%. More samples would help.")]


def _horizon(candidate: Candidate) -> list[Finding]:
    oracle = candidate.oracle
    if not isinstance(oracle, PlannerOracle) or oracle.horizon != LONGEST_HORIZON:
        return []
    if oracle.horizon_error <= 10 * HORIZON_TOLERANCE:
        return []
    text = f"Plans of {LONGEST_HORIZON} steps are too short for this discount. Try method='kkt'."
    return [("approximate", text)]


def _combinations(candidate: Candidate, directions: Array) -> str:
    """Name directions of importance as changes of the weights, as sparsely as can be found.

    Rescaling the weights changes nothing, so a multiple of them may be taken off each direction.
    """
    problem, options = candidate.problem, []
    importance = problem.importance(candidate.estimate.weights)
    for zeroed in np.flatnonzero(np.abs(importance) > 1e-3):
        basis = directions - np.outer(importance, directions[zeroed] / importance[zeroed])
        pivots = linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
        rows = np.linalg.solve(basis[pivots].T, basis.T)
        options.append(np.where(np.abs(rows) > 5e-3, rows, 0))
    texts = []
    for row in min(options, key=np.count_nonzero) / problem.scales:
        changes = zip(problem.blank.features, row / np.abs(row).max(), strict=True)
        texts.append(" ".join(f"{change:+.3g} {name!r}" for name, change in changes if change))
    return "the combination " + ", or ".join(f"({text})" for text in texts)
