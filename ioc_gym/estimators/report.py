"""From the diagnostics of a fit to the `Fit` that a user sees."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym.data.checks.agreement import Finding
from ioc_gym.estimators.evidence.diagnostics import Diagnostics
from ioc_gym.estimators.evidence.estimates import by_name
from ioc_gym.estimators.feature_aims import feature_aims
from ioc_gym.estimators.fit import Fit
from ioc_gym.estimators.inference.estimated import Estimated
from ioc_gym.estimators.judging import verdict
from ioc_gym.estimators.settings import Settings
from ioc_gym.problem.cost import with_idle_features


def report(found: Diagnostics, findings: list[Finding], settings: Settings) -> Fit:
    candidate, weighed = found.candidate, found.control.task.cost
    cost = with_idle_features(weighed, settings.generic)
    errors = by_name(list(weighed.features), candidate.standard_errors)
    fit = Fit(
        cost,
        {name: errors.get(name, np.nan) for name in cost.features},
        found.method,
        candidate.suboptimality,
        verdict.worst(findings),
        verdict.worst_first(findings),
        found.explanation,
        found.control,
        candidate.response,
        found.replay,
        candidate.estimate.aims or feature_aims(candidate.problem, weighed.vector),
        found.exam,
        inference=candidate.estimates,
    )
    if not isinstance(candidate, Estimated):
        return fit
    groups = {}
    for label, own in candidate.groups.items():  # Each has the verdict on all of them together.
        text = f"{own.description} for the group {label!r}, drawn towards the common cost."
        part = dataclasses.replace(found, candidate=own, explanation=text, replay=None)
        groups[label] = report(part, findings, settings)
    labels = settings.question.groups or ()
    return dataclasses.replace(fit, groups=groups, groups_p_value=candidate.p_value, labels=labels)
