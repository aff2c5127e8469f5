"""From demonstrations and the user's settings to the `Problem` that estimators are given."""

from __future__ import annotations

import dataclasses
from dataclasses import replace

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.step_sizes import with_fitted_step_sizes
from ioc_gym.data.checks.agreement import Finding
from ioc_gym.data.checks.inspection import Inspection, inspect
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.exogenous import set_from_outside
from ioc_gym.data.in_model.occupancy import visited
from ioc_gym.data.in_model.samples import with_previous_actions
from ioc_gym.errors import InputError, listed
from ioc_gym.estimators.judging import verdict
from ioc_gym.estimators.judging.horizon import with_found_horizon
from ioc_gym.estimators.problem import Problem, data_region
from ioc_gym.estimators.settings import Settings
from ioc_gym.problem.cost import with_memory_coordinates
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import altered
from ioc_gym.wsos.basis import Region


def posed(
    demonstrations: Demonstrations | Array, settings: Settings, rng: np.random.Generator
) -> tuple[Problem, Settings, list[Finding]]:
    """With the settings as the data completes them, and what was found on the way."""
    if isinstance(demonstrations, np.ndarray):
        inspection, occupancy = Inspection(visited(demonstrations), []), demonstrations
    else:
        (inspection, settings), occupancy = inspected(demonstrations, settings), None
    settings, findings = settings.for_samples(inspection.samples), list(inspection.findings)
    samples = with_previous_actions(inspection.samples, settings.template.model)
    settings.template.features.check_finite(samples.states, samples.actions)
    problem = Problem(
        with_fitted_step_sizes(settings.template, samples.states, samples.actions),
        samples,
        settings.sign_flags,
        rng,
        settings.degrees,
        refine=settings.refine,
        transitions=inspection.transitions,
        generic_features=settings.generic_features,
        budget=settings.budget,
        occupancy=occupancy,
        question=settings.question,
    )
    if settings.region is not None:
        problem = _restricted(problem, settings.region)
        if dropped := len(inspection.samples) - len(problem.samples):
            findings.append(("good", f"{dropped} samples outside region= were left out."))
    if settings.finds_horizon:
        problem, found = with_found_horizon(problem)
        findings += found
    return problem, settings, findings


def inspected(demonstrations: Demonstrations, settings: Settings) -> tuple[Inspection, Settings]:
    """A reference that the model holds still is not held against it."""
    model = plain_of(settings.template.model)
    inspection = inspect(demonstrations, model)
    disagrees = inspection.transitions is not None and verdict.worst(inspection.findings) != "good"
    if not (disagrees and len(outside := set_from_outside(model, inspection.samples))):
        return inspection, settings
    model = altered(model, exogenous=(*model.exogenous, *outside.tolist()))
    text = (
        f"The model holds {listed(model.state_names[index] for index in outside)} still and the "
        "data does not, which was put down to the outside world. If that is so, declare it with "
        "exogenous=. If not, correct the model's step."
    )
    inspection = inspect(demonstrations, model)
    inspection = replace(inspection, findings=[("approximate", text), *inspection.findings])
    return inspection, replace(settings, template=settings.template.with_model(model))


def _restricted(problem: Problem, wanted: Region) -> Problem:
    """Samples outside the box would make the program unbounded, so they are left out."""
    model, samples = problem.model, problem.samples
    low, high = wanted.low, wanted.high
    if model.plain is not None:  # The previous action keeps to the same box as the action.
        low, high = with_memory_coordinates(model, low), with_memory_coordinates(model, high)
    points = np.hstack([samples.states, samples.actions])
    rows = np.flatnonzero(~((points < low) | (points > high)).any(axis=1))
    if not len(rows):
        raise InputError("No demonstration lies in region=. Widen it, or leave it out.")
    inside = samples.take(rows)
    default, unset = data_region(inside, model), np.isnan(low)
    region = Region(np.where(unset, default.low, low), np.where(unset, default.high, high))
    low = np.r_[region.low[: model.n_states], model.action_low]
    high = np.r_[region.high[: model.n_states], model.action_high]
    return dataclasses.replace(problem, samples=inside, given_region=region.within(low, high))
