"""Judge the maximum of a likelihood: by the baselines, and by what the data leaves open."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ioc_gym.data.checks.agreement import Finding
from ioc_gym.errors import listed, percent
from ioc_gym.estimators.evidence.chosen import Likely
from ioc_gym.estimators.evidence.estimates import Estimates
from ioc_gym.estimators.inference.estimated import Estimated
from ioc_gym.estimators.inference.normal import PathLikelihood
from ioc_gym.estimators.judging.choices import judge_likely
from ioc_gym.estimators.judging.verdict import worst
from ioc_gym.estimators.question import DISCOUNT

AT_AN_END = 0.1  # of its standard error, within which a discount is at 0 or 1


def judge_estimated(found: Estimated) -> Iterator[Finding]:
    estimates, evidence = found.estimates, found.evidence
    findings = judge_likely(evidence) if isinstance(evidence, Likely) else [*_prediction(found)]
    yield from findings
    names = estimates.parameters if worst(findings) == "unidentified" else estimates.values
    if unfixed := [name for name in names if math.isnan(estimates.errors[name])]:
        remedy = "Set some of them yourself, drop a feature, or collect more varied episodes."
        text = f"The data cannot fix {listed(unfixed)}: quite other values fit as well."
        yield "unidentified", f"{text} {remedy}"
    if found.p_value is not None and math.isnan(found.p_value):
        text = "One short episode cannot tell a group's ways from its noise. Give each several."
        yield "good", text
    if DISCOUNT in estimates.parameters:
        yield from _discount(estimates)


def _prediction(found: Estimated) -> Iterator[Finding]:
    compared = found.comparison
    assert compared is not None
    shares = (
        f"In {compared.matched} the cost leaves {percent(compared.own)} of the variance of "
        f"{compared.column!r}, a linear law {percent(compared.linear)}, and a constant action "
        f"{percent(compared.constant)}."
    )
    if found.useless and compared.far_behind:
        yield "poor", f"{shares} A feature is missing, or a number in one is off."
    elif found.useless:
        text = "The cost predicts the expert no better than a constant action does."
        yield "poor", f"{text} Check the features, and that the actions follow the model."
    elif not found.explains or (found.noisy and compared.matched == PathLikelihood.matched):
        text = "The expert is not shown to be optimal, so read the cost as a description."
        yield "approximate", f"{shares} {text}"


def _discount(estimates: Estimates) -> Iterator[Finding]:
    value, (low, high) = estimates.values[DISCOUNT], estimates.intervals[DISCOUNT]
    if min(value, 1 - value) < AT_AN_END * estimates.errors[DISCOUNT]:
        cause = f"the likelihood rises all the way to {round(value)}, where its error means little"
        remedy = "Set it, and compare log-likelihoods."
        yield "unidentified", f"The data cannot fix the discount: {cause}. {remedy}"
    elif low < 0 or high > 1:
        yield "good", f"The data cannot tell the discount from {int(high > 1)}."
