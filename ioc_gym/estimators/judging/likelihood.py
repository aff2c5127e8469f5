"""Judge the maximum of a likelihood: by the baselines, and by what the data leaves open."""

from __future__ import annotations

import math

from ioc_gym.data.checks.agreement import Finding
from ioc_gym.errors import listed, percent
from ioc_gym.estimators.evidence.chosen import Likely
from ioc_gym.estimators.evidence.estimates import Estimates
from ioc_gym.estimators.inference.continuous import PATHS, Comparison
from ioc_gym.estimators.inference.estimated import Estimated
from ioc_gym.estimators.judging.choices import judge_likely
from ioc_gym.estimators.judging.verdict import worst
from ioc_gym.estimators.question import DISCOUNT

AT_AN_END = 0.1  # of its standard error, within which a discount is at 0 or 1


def judge_estimated(found: Estimated) -> list[Finding]:
    estimates = found.estimates
    findings = (
        judge_likely(found.evidence) if isinstance(found.evidence, Likely) else _prediction(found)
    )
    names = estimates.parameters if worst(findings) == "unidentified" else estimates.values
    if unfixed := [name for name in names if math.isnan(estimates.errors[name])]:
        text = (
            f"The data cannot fix {listed(unfixed)}: quite other values fit as well. Set some of "
            "them yourself, drop a feature, or collect more varied episodes."
        )
        findings.append(("unidentified", text))
    if found.p_value is not None and math.isnan(found.p_value):
        text = "One short episode cannot tell a group's ways from its noise. Give each several."
        findings.append(("good", text))
    return findings + (_discount(estimates) if DISCOUNT in estimates.parameters else [])


def _prediction(found: Estimated) -> list[Finding]:
    compared = found.comparison
    assert compared is not None
    if found.useless and compared.far_behind:
        return [("poor", f"{_shares(compared)} A feature is missing, or a number in one is off.")]
    if found.useless:
        text = "The cost predicts the expert no better than a constant action does."
        return [("poor", f"{text} Check the features, and that the actions follow the model.")]
    if found.explains and not (found.noisy and compared.matched == PATHS):
        return []
    text = "The expert is not shown to be optimal, so read the cost as a description."
    return [("approximate", f"{_shares(compared)} {text}")]


def _shares(compared: Comparison) -> str:
    return (
        f"In {compared.matched} the cost leaves {percent(compared.own)} of the variance of "
        f"{compared.column!r}, a linear law {percent(compared.linear)}, and a constant action "
        f"{percent(compared.constant)}."
    )


def _discount(estimates: Estimates) -> list[Finding]:
    value, (low, high) = estimates.values[DISCOUNT], estimates.intervals[DISCOUNT]
    if min(value, 1 - value) < AT_AN_END * estimates.errors[DISCOUNT]:
        text = (
            f"The data cannot fix the discount: the likelihood rises all the way to "
            f"{round(value)}, where its error means little. Set it, and compare log-likelihoods."
        )
        return [("unidentified", text)]
    if low < 0 or high > 1:
        return [("good", f"The data cannot tell the discount from {int(high > 1)}.")]
    return []
