"""Judge a cost by how closely its optimal actions match the expert's."""

from __future__ import annotations

from collections.abc import Iterator

from ioc_gym.data.checks.agreement import Finding
from ioc_gym.errors import percent
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.evidence.regression import Regression
from ioc_gym.estimators.judging.assumptions import model_error, untested_horizon
from ioc_gym.estimators.judging.identification import identification, loose_weights
from ioc_gym.estimators.tolerances import TOLERATED_BIAS


def judge_match(match: Match) -> list[Finding]:
    if (r := match.regression) is None:
        text = "This cost has no optimal policy. Pass nonnegative=True, or add an effort feature."
        return [("poor", text)]
    if match.useless:
        return [("poor", _why_useless(r.response.has_signal(match.problem.spread)))]
    findings = list(identification(match, r))
    if doubt := match.oracle.limitation(r.response) or _misfit(match):
        return [*findings, ("approximate", doubt)]
    findings += [*_noise(match, r), *loose_weights(match, r)]
    if r.invisible.size:  # Other weights fit as well, so how far these might move says no more.
        return findings
    return [*findings, *model_error(match), *untested_horizon(match, r)]


def unrefined(match: Match) -> Iterator[Finding]:
    """Of weights that are those of a polynomial value function, whose degree may be too low."""
    if match.estimate.value is None or match.regression is None or match.covariance is None:
        return
    if match.distance_to(match.regression.weights_after(1)) > TOLERATED_BIAS:
        text = "Refinement would move a weight by over 2%. Pass refine=True, or raise degrees=."
        yield "approximate", text


def _why_useless(has_signal: bool) -> str:
    if has_signal:
        return (
            "The recovered cost explains only a little of the expert's actions, and what it "
            "misses is not just noise. Look for a missing feature, and check the model."
        )
    return (
        "The recovered cost explains the expert's actions no better than shuffled ones. Check "
        "that observations and actions are aligned, and that the features and model suit them."
    )


def _misfit(match: Match) -> str | None:
    if match.explains:
        return None
    return (
        f"The expert is not optimal for the recovered cost: its actions differ by "
        f"{percent(match.misfit)} of their spread, and not just by noise. A feature may be "
        "missing, the discount or the model may be off, or the expert may be imperfect. The "
        "standard errors leave this out."
    )


def _noise(match: Match, r: Regression) -> Iterator[Finding]:
    if share := r.outliers.mean():
        yield "good", f"About {percent(share)} of the actions were set aside as outliers."
    # As sensor noise, a smaller scatter could bias no weight by more than is tolerated.
    if match.typical_error > TOLERATED_BIAS and not match.problem.samples.linked.any():
        text = (
            "The scatter was put down to noise in the actions. Noise in the logged states would "
            "bias the weights unseen; pass episodes, and that is checked."
        )
        yield "good", text
