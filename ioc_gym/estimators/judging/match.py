"""Judge a cost by how closely its optimal actions match the expert's."""

from __future__ import annotations

from ioc_gym.data.checks.agreement import Finding
from ioc_gym.errors import percent
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.evidence.oracles import TOLERATED_BIAS
from ioc_gym.estimators.evidence.regression import Regression
from ioc_gym.estimators.judging.assumptions import model_error, untested_horizon
from ioc_gym.estimators.judging.identification import identification, loose_weights

NOTABLE_SCATTER = 0.02  # of the actions' spread; as sensor noise, less could bias no weight by 2%


def judge_match(match: Match) -> list[Finding]:
    if (r := match.regression) is None:
        text = "This cost has no optimal policy. Pass nonnegative=True, or add an effort feature."
        return [("poor", text)]
    if match.useless:
        text = (
            "The recovered cost explains the expert's actions no better than shuffled ones. Check "
            "that observations and actions are aligned, and that the features and model suit them."
        )
        if match.has_signal:
            text = (
                "The recovered cost explains only a little of the expert's actions, and what it "
                "misses is not just noise. Look for a missing feature, and check the model."
            )
        return [("poor", text)]
    findings = identification(match, r)
    if limitation := match.oracle.limitation(r.response):
        return [*findings, ("approximate", limitation)]
    if not match.explains:
        text = (
            f"The expert is not optimal for the recovered cost: its actions differ by "
            f"{percent(match.misfit)} of their spread, and not just by noise. A feature may be "
            "missing, the discount or the model may be off, or the expert may be imperfect. The "
            "standard errors leave this out."
        )
        return [*findings, ("approximate", text)]
    findings += _noise(match, r) + loose_weights(match, r)
    # Where other weights are known to fit as well, how far these might move says nothing more.
    return findings if r.invisible.size else findings + model_error(match) + untested_horizon(match)


def unrefined(match: Match) -> list[Finding]:
    """Of weights that are those of a polynomial value function, whose degree may be too low."""
    if match.estimate.value is None or match.regression is None or match.covariance is None:
        return []
    text = "Refinement would move a weight by over 2%. Pass refine=True, or raise degrees=."
    moves = match.distance_to(match.regression.weights_after(1)) > TOLERATED_BIAS
    return [("approximate", text)] if moves else []


def _noise(match: Match, r: Regression) -> list[Finding]:
    findings: list[Finding] = []
    if r.outlier_share:
        text = f"About {percent(r.outlier_share)} of the actions were set aside as outliers."
        findings.append(("good", text))
    if match.typical_error > NOTABLE_SCATTER and not match.problem.samples.linked.any():
        text = (
            "The scatter was put down to noise in the actions. Noise in the logged states would "
            "bias the weights unseen; pass episodes, and that is checked."
        )
        findings.append(("good", text))
    return findings
