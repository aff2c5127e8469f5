"""From demonstrations to a `Fit`. Nothing here needs torch."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import chunks, one_blas_thread
from ioc_gym.control.calibration import calibrated
from ioc_gym.control.controllers import HORIZON
from ioc_gym.control.selection import OptimalControl
from ioc_gym.data.checks.agreement import Finding
from ioc_gym.data.checks.inspection import inspect
from ioc_gym.data.container.samples import Samples
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.errors import InputError
from ioc_gym.estimators.candidate import Candidate
from ioc_gym.estimators.choice import choose
from ioc_gym.estimators.fit import Fit
from ioc_gym.estimators.grid import TableOracle
from ioc_gym.estimators.problem import Problem, data_region
from ioc_gym.estimators.settings import Settings
from ioc_gym.estimators.verdict import ORDER, judge, standard_errors, worst
from ioc_gym.wsos.basis import Region


def fit_cost(demonstrations: Demonstrations, settings: Settings, rng: np.random.Generator) -> Fit:
    with one_blas_thread():
        samples, findings = inspect(demonstrations, settings.blank.model)
    _check_finite(samples, settings)
    blank = calibrated(settings.blank, samples.states, samples.actions)
    problem = Problem(blank, samples, settings.nonnegative, rng, settings.degrees)
    if settings.region is not None:
        problem = _restricted(problem, settings.region)
        if dropped := len(samples) - len(problem.samples):
            findings.append(("good", f"{dropped} samples outside region= were left out."))
    with one_blas_thread():
        try:
            candidate, explanation = choose(problem, settings.method, settings.refine)
        except InputError as error:
            if worst(findings) != "poor":
                raise
            causes = " ".join(text for verdict, text in findings if verdict == "poor")
            raise InputError(f"{causes} Then the fit failed: {error}") from error
        return _report(candidate, explanation, findings + judge(candidate))


def _report(candidate: Candidate, explanation: str, findings: list[Finding]) -> Fit:
    problem, estimate, regression = candidate.problem, candidate.estimate, candidate.regression
    cost = problem.blank.with_weights(estimate.weights)
    errors = standard_errors(candidate)
    horizon = getattr(candidate.oracle, "horizon", HORIZON)
    seen = problem.glimpse
    table = candidate.oracle.policy if isinstance(candidate.oracle, TableOracle) else None
    return Fit(
        cost,
        dict(zip(cost.features, errors.tolist(), strict=True)),
        estimate.method,
        candidate.suboptimality,
        worst(findings),
        tuple(text for _, text in sorted(findings, key=lambda f: -ORDER.index(f[0]))),
        explanation,
        OptimalControl(cost, seen.states, seen.actions, horizon, estimate.value, table),
        None if regression is None else regression.response,
    )


def _check_finite(samples: Samples, settings: Settings) -> None:
    features = settings.blank.features
    for part in chunks(len(samples), 2**16):
        with np.errstate(all="ignore"):
            values = features(samples.states[part], samples.actions[part])
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"The feature {list(features)[column]!r} is {values[row, column]} at "
                f"the state {samples.states[part][row]} and the action "
                f"{samples.actions[part][row]}. Make it finite wherever the expert goes."
            )


def _restricted(problem: Problem, wanted: Region) -> Problem:
    """Samples outside the box would make the program unbounded, so they are left out."""
    model, samples = problem.model, problem.samples
    points = np.hstack([samples.states, samples.actions])
    rows = np.flatnonzero(~((points < wanted.low) | (points > wanted.high)).any(axis=1))
    if not len(rows):
        raise InputError("No demonstration lies in region=. Widen it, or leave it out.")
    inside = samples.take(rows)
    default, unset = data_region(inside, model), np.isnan(wanted.low)
    region = Region(
        np.where(unset, default.low, wanted.low), np.where(unset, default.high, wanted.high)
    )
    low = np.r_[region.low[: model.n_states], model.action_low]
    high = np.r_[region.high[: model.n_states], model.action_high]
    return dataclasses.replace(problem, samples=inside, given_region=region.within(low, high))
