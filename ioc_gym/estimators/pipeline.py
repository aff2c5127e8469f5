"""The driver, from demonstrations to a `Fit`. Nothing here needs torch."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import Array, one_blas_thread
from ioc_gym._runtime.budget import overdue, time_limit
from ioc_gym.control.controllers.task import Indecision
from ioc_gym.data.checks.agreement import Finding
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.samples import with_previous_actions
from ioc_gym.errors import InputError
from ioc_gym.estimators.choice import choose
from ioc_gym.estimators.evidence.candidate import Contested
from ioc_gym.estimators.evidence.diagnostics import Diagnostics
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.exam.examiner import AGENTS, Examiner
from ioc_gym.estimators.exam.finite import FiniteExaminer
from ioc_gym.estimators.exam.result import Exam
from ioc_gym.estimators.fit import Fit
from ioc_gym.estimators.judging import verdict
from ioc_gym.estimators.judging.horizon import short_horizon_hint
from ioc_gym.estimators.judging.rules import judge
from ioc_gym.estimators.learnt.model import fast_model
from ioc_gym.estimators.posing import inspected, posed
from ioc_gym.estimators.problem import Problem
from ioc_gym.estimators.report import report
from ioc_gym.estimators.settings import Settings
from ioc_gym.estimators.tolerances import EXACT
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model

CLEARLY = 3  # standard errors
NO_EPISODES = "On a finite system the exam needs the expert's episodes. Pass successive steps."


@one_blas_thread()
def fit_cost(
    demonstrations: Demonstrations | Array, settings: Settings, rng: np.random.Generator
) -> Fit:
    """An array is the time that the expert spends in each state of a finite system."""
    with time_limit(settings.max_seconds):
        problem, settings, findings = posed(demonstrations, settings, rng)
        found = _chosen(problem, settings, findings)
        if verdict.worst(findings) != "poor":
            found = _unless_started_midway(found, settings)
            found = _with_hint_at_horizon(found, settings)
        found = _examined(found)
        if overdue():
            text = f"The fit was stopped by max_seconds={settings.max_seconds:g}."
            found = found.noting(("good", f"{text} More may give a better cost."))
        return report(found, judge(found), settings)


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
    inspection, settings = inspected(demonstrations, settings)
    cost = cost.with_model(settings.template.model)
    samples = with_previous_actions(inspection.samples, cost.model)
    free = np.zeros(len(cost.features), bool)
    problem = Problem(cost, samples, free, rng, budget=settings.budget)
    if _lacks_episodes(problem):
        raise InputError(NO_EPISODES)
    return _examiner(problem, noise).examine(cost, AGENTS)


def _chosen(problem: Problem, settings: Settings, findings: list[Finding]) -> Diagnostics:
    """If the data was found to be poor, that is the likely cause of any failure."""
    causes = [text for limit, text in findings if limit == "poor"]
    try:
        return choose(problem, settings.estimator, hopeless=bool(causes)).noting(*findings)
    except InputError as error:
        if not causes:
            raise
        raise InputError(f"{' '.join(causes)} Then the fit failed: {error}") from error


def _unless_started_midway(found: Diagnostics, settings: Settings) -> Diagnostics:
    """`prev` is zero at a first step. Leave those steps out if the rest clearly says otherwise."""
    problem, first = found.problem, found.candidate
    if problem.model.plain is None or not isinstance(first, Match):
        return found
    if first.response is None or first.misfit < EXACT:
        return found
    later = problem.samples.take(np.flatnonzero(problem.samples.linked[:-1]) + 1)
    other = choose(dataclasses.replace(problem, samples=later), settings.estimator, hopeless=False)
    second = other.candidate
    moves = np.abs(second.estimate.weights - first.estimate.weights)
    moved = np.any(moves > CLEARLY * second.standard_errors)
    if not second.explains or (first.explains and not moved):
        return found
    text = (
        "The episodes seem to begin in the middle of a run, where the previous action was not "
        "zero, so their first steps were left out."
    )
    return other.noting(*found.findings, ("good", text))


def _with_hint_at_horizon(found: Diagnostics, settings: Settings) -> Diagnostics:
    """Only where an oracle of the features as they were posed leaves something to explain."""
    match, posed_features = found.candidate, found.problem.template.features
    if settings.finds_horizon or not isinstance(match, Match):
        return found
    explained = match.leaves_only_noise and not len(found.left_out)
    if explained or list(match.problem.template.features) != list(posed_features):
        return found
    return found.noting(*short_horizon_hint(found.problem, match))


def _examined(found: Diagnostics) -> Diagnostics:
    """Generic features are a guess, so their cost takes the exam if it has not done so yet."""
    candidate, exam, task = found.candidate, found.candidate.exam, found.control.task
    if isinstance(candidate, Contested):
        return dataclasses.replace(found, exam=exam)
    if not found.problem.generic_features or _lacks_episodes(candidate.problem):
        return found
    if exam is None and not overdue():
        exam = _examiner(candidate.problem, task.noise, candidate.estimate.fast).examine(task.cost)
    if not overdue():
        return dataclasses.replace(found, exam=exam)
    text = "No time was left to try fresh agents on the cost."
    return found if candidate.explains else found.noting(("approximate", text))


def _lacks_episodes(problem: Problem) -> bool:
    """Where states are continuous, a clone makes up for that."""
    return problem.model.traits.finite is not None and not problem.samples.linked.any()


def _examiner(problem: Problem, noise: Indecision | None, fast: Model | None = None) -> Examiner:
    if (system := problem.model.traits.finite) is not None:
        return FiniteExaminer(problem, system, noise)
    if problem.samples.reach_goal(problem.model):  # A learnt model misses a rare ending.
        return Examiner(problem)
    return Examiner(problem, fast or fast_model(problem, 0).model)
