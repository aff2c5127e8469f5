"""From demonstrations to a `Fit`. Nothing here needs torch."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Hashable

import numpy as np

from ioc_gym._runtime import Array, one_blas_thread, rms
from ioc_gym._runtime.budget import overdue, time_limit
from ioc_gym.control.controllers.task import Indecision
from ioc_gym.control.step_sizes import with_fitted_step_sizes
from ioc_gym.data.checks.agreement import Finding
from ioc_gym.data.checks.inspection import Inspection, inspect
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.exogenous import set_from_outside
from ioc_gym.data.in_model.occupancy import visited
from ioc_gym.data.in_model.samples import with_previous_actions
from ioc_gym.errors import InputError, listed
from ioc_gym.estimators.choice import Choice, choose
from ioc_gym.estimators.evidence.candidate import Contested
from ioc_gym.estimators.evidence.estimates import by_name
from ioc_gym.estimators.evidence.regression import EXACT
from ioc_gym.estimators.exam.examiner import AGENTS, Examiner
from ioc_gym.estimators.exam.finite import FiniteExaminer
from ioc_gym.estimators.exam.result import Exam
from ioc_gym.estimators.feature_aims import feature_aims
from ioc_gym.estimators.fit import Fit
from ioc_gym.estimators.inference.estimated import Estimated
from ioc_gym.estimators.judging import verdict
from ioc_gym.estimators.judging.cautions import cautions
from ioc_gym.estimators.judging.exam import UNEXAMINED, judge_exam
from ioc_gym.estimators.judging.horizon import short_horizon_hint, with_found_horizon
from ioc_gym.estimators.judging.replay import judge_controller, judge_replay
from ioc_gym.estimators.learnt.model import fast_model
from ioc_gym.estimators.problem import Problem, data_region
from ioc_gym.estimators.settings import Settings
from ioc_gym.problem.cost import Cost, with_idle_features, with_memory_coordinates
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import Model
from ioc_gym.wsos.basis import Region

CLEARLY = 3  # standard errors
NO_EPISODES = "On a finite system the exam needs the expert's episodes. Pass successive steps."


@one_blas_thread()
def fit_cost(
    demonstrations: Demonstrations | Array, settings: Settings, rng: np.random.Generator
) -> Fit:
    """An array is the time that the expert spends in each state of a finite system."""
    with time_limit(settings.max_seconds):
        return _fit(demonstrations, settings, rng)


@one_blas_thread()
def examine_cost(
    demonstrations: Demonstrations | Array,
    settings: Settings,
    cost: Cost,
    noise: Indecision | None,
    rng: np.random.Generator,
) -> Exam:
    """The exam of any cost, by all of its agents. `noise` is that of a finite system's expert."""
    if isinstance(demonstrations, np.ndarray):
        raise InputError(NO_EPISODES)
    inspection, settings = _inspected(demonstrations, settings)
    cost = cost.with_model(settings.template.model)
    samples = with_previous_actions(inspection.samples, cost.model)
    free = np.zeros(len(cost.features), bool)
    problem = Problem(cost, samples, free, rng, budget=settings.budget)
    if _lacks_episodes(problem):
        raise InputError(NO_EPISODES)
    return _examiner(problem, noise).examine(cost, AGENTS)


def _fit(
    demonstrations: Demonstrations | Array, settings: Settings, rng: np.random.Generator
) -> Fit:
    if isinstance(demonstrations, np.ndarray):
        inspection = Inspection(visited(demonstrations), [])
    else:
        inspection, settings = _inspected(demonstrations, settings)
    settings = settings.for_samples(inspection.samples)
    problem, findings = _problem(inspection, settings, rng), list(inspection.findings)
    if isinstance(demonstrations, np.ndarray):
        problem = dataclasses.replace(problem, occupancy=demonstrations)
    if settings.region is not None and (dropped := len(inspection.samples) - len(problem.samples)):
        findings.append(("good", f"{dropped} samples outside region= were left out."))
    if settings.finds_horizon:
        problem, found = with_found_horizon(problem)
        findings += found
    hopeless = verdict.worst(findings) == "poor"
    try:
        choice = choose(problem, settings.estimator, hopeless)
    except InputError as error:
        if not hopeless:
            raise
        causes = " ".join(text for limit, text in findings if limit == "poor")
        raise InputError(f"{causes} Then the fit failed: {error}") from error
    by_likelihood = isinstance(choice.entry.candidate, Estimated)
    if problem.model.plain is not None and not (hopeless or by_likelihood):
        problem, choice, found = _if_started_midway(problem, choice, settings)
        findings += found
    explained = choice.entry.candidate.leaves_only_noise and not len(choice.entry.left_out)
    other_causes = hopeless or by_likelihood or choice.entry.estimator.finds_features
    if not (explained or other_causes or settings.finds_horizon):
        findings += short_horizon_hint(problem, choice.entry.candidate)
    exam, found = _examined(choice, settings.generic_features)
    findings += found
    if overdue():
        findings.append(verdict.time_ran_out(settings.max_seconds))
    return _report(choice, findings + _judge(choice), exam, settings)


def _inspected(demonstrations: Demonstrations, settings: Settings) -> tuple[Inspection, Settings]:
    """A reference that the model holds still is not held against it."""
    model = plain_of(settings.template.model)
    inspection = inspect(demonstrations, model)
    disagrees = inspection.transitions is not None and verdict.worst(inspection.findings) != "good"
    if not (disagrees and len(outside := set_from_outside(model, inspection.samples))):
        return inspection, settings
    model = copy.copy(model)
    model.exogenous = (*model.exogenous, *outside.tolist())
    text = (
        f"The model holds {listed(model.state_names[index] for index in outside)} still and the "
        "data does not, which was put down to the outside world. If that is so, declare it with "
        "exogenous=. If not, correct the model's step."
    )
    inspection = inspect(demonstrations, model)
    return (
        dataclasses.replace(inspection, findings=[("approximate", text), *inspection.findings]),
        dataclasses.replace(settings, template=settings.template.with_model(model)),
    )


def _problem(inspection: Inspection, settings: Settings, rng: np.random.Generator) -> Problem:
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
        question=settings.question,
    )
    return problem if settings.region is None else _restricted(problem, settings.region)


def _if_started_midway(
    problem: Problem, choice: Choice, settings: Settings
) -> tuple[Problem, Choice, list[Finding]]:
    """`prev` is zero at a first step. Leave those steps out if the rest clearly says otherwise."""
    first, later = choice.entry.candidate, np.r_[False, problem.samples.linked[:-1]]
    if (response := first.response) is None or rms(response.residuals / problem.spread) < EXACT:
        return problem, choice, []
    rest = dataclasses.replace(problem, samples=problem.samples.take(np.flatnonzero(later)))
    other = choose(rest, settings.estimator, hopeless=False)
    second = other.entry.candidate
    moved = (
        np.abs(second.estimate.weights - first.estimate.weights) > CLEARLY * second.standard_errors
    )
    if not second.explains or (first.explains and not moved.any()):
        return problem, choice, []
    text = (
        "The episodes seem to begin in the middle of a run, where the previous action was not "
        "zero, so their first steps were left out."
    )
    return rest, other, [("good", text)]


def _examined(choice: Choice, generic: bool) -> tuple[Exam | None, list[Finding]]:
    """Generic features are a guess, so their cost takes the exam if it has not done so yet."""
    candidate, task = choice.entry.candidate, choice.control.task
    if isinstance(candidate, Contested):  # Its estimator's judgement rests on it.
        return candidate.exam, []
    if not generic or _lacks_episodes(candidate.problem):
        return None, []
    if (exam := candidate.exam) is None and not overdue():
        exam = _examiner(candidate.problem, task.noise, candidate.estimate.fast).examine(task.cost)
    if exam is None or overdue():
        return None, [] if candidate.explains else [UNEXAMINED]
    return exam, judge_exam(exam, candidate)


def _lacks_episodes(problem: Problem) -> bool:
    """Where states are continuous, a clone makes up for that."""
    return problem.model.traits.finite is not None and not problem.samples.linked.any()


def _examiner(problem: Problem, noise: Indecision | None, fast: Model | None = None) -> Examiner:
    if (system := problem.model.traits.finite) is not None:
        return FiniteExaminer(problem, system, noise)
    if problem.samples.reach_goal(problem.model):  # A learnt model misses a rare ending.
        return Examiner(problem)
    return Examiner(problem, fast or fast_model(problem, 0).model)


def _judge(choice: Choice) -> list[Finding]:
    entry, candidate = choice.entry, choice.entry.candidate
    findings: list[Finding] = []
    if choice.attempt is not None and candidate.stands_alone is None:
        findings += judge_replay(choice.attempt.replay, candidate.explains)
    if not candidate.useless:
        findings += verdict.disagreeing_episodes(entry.left_out, candidate.odd_episodes)
    findings += entry.estimator.judge(candidate)
    if choice.attempt is not None and candidate.stands_alone is not None:
        findings += judge_controller(choice.attempt.replay, candidate.stands_alone)
    if not (candidate.finished or overdue()):
        findings.append(verdict.budget_ran_out())
    return findings + cautions(candidate.problem, candidate.estimate.weights)


def _report(choice: Choice, findings: list[Finding], exam: Exam | None, settings: Settings) -> Fit:
    candidate, attempt = choice.entry.candidate, choice.attempt
    weighed = choice.control.task.cost
    cost = with_idle_features(weighed, settings.generic)
    errors = dict(zip(weighed.features, candidate.standard_errors.tolist(), strict=True))
    fit = Fit(
        cost,
        {name: errors.get(name, np.nan) for name in cost.features},
        choice.entry.estimator.name,
        candidate.suboptimality,
        verdict.worst(findings),
        verdict.worst_first(findings),
        choice.explanation,
        choice.control,
        candidate.response,
        None if attempt is None else attempt.replay,
        candidate.estimate.aims or feature_aims(candidate.problem, weighed.vector),
        exam,
        inference=candidate.estimates,
    )
    if not isinstance(candidate, Estimated):
        return fit
    groups = {label: _of_group(fit, label, each) for label, each in candidate.groups.items()}
    return dataclasses.replace(
        fit, groups=groups, groups_p_value=candidate.p_value, labels=settings.question.groups or ()
    )


def _of_group(common: Fit, label: Hashable, own: Estimated) -> Fit:
    """The verdict is that on all the groups together."""
    cost = own.control.task.cost
    return dataclasses.replace(
        common,
        cost=cost,
        standard_errors=by_name(list(cost.features), own.standard_errors),
        suboptimality=own.suboptimality,
        explanation=f"{own.description} for the group {label!r}, drawn towards the common cost.",
        control=own.control,
        response=own.response,
        replay=None,
        aims=own.estimate.aims or feature_aims(own.problem, cost.vector),
        inference=own.estimates,
    )


def _restricted(problem: Problem, wanted: Region) -> Problem:
    """Samples outside the box would make the program unbounded, so they are left out."""
    model, samples = problem.model, problem.samples
    if model.plain is not None:  # The previous action keeps to the same box as the action.
        wanted = Region(
            with_memory_coordinates(model, wanted.low), with_memory_coordinates(model, wanted.high)
        )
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
