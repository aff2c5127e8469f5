"""Put what a search over horizons found into a problem, and into words."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

from ioc_gym._runtime.budget import budget
from ioc_gym.data.checks.agreement import Finding, Verdict
from ioc_gym.errors import percent
from ioc_gym.estimators.evidence.candidate import Candidate
from ioc_gym.estimators.evidence.horizon import HorizonSearch
from ioc_gym.estimators.problem import Problem
from ioc_gym.estimators.tolerances import LARGE_BUDGET, SOLVED, TOLERATED_BIAS
from ioc_gym.problem.cost import Cost

HINT_BUDGET = 4e7  # model evaluations, which are enough for the short horizons


def with_found_horizon(problem: Problem) -> tuple[Problem, list[Finding]]:
    with budget(LARGE_BUDGET):
        search = HorizonSearch(problem)
    (planning, match), equals = search.best, list(search.ties)
    verdict: Verdict = "approximate" if search.doubt > TOLERATED_BIAS else "good"
    doubt = (
        f"The data cannot tell the horizon: plans of {equals[0].horizon} to {equals[-1].horizon} "
        f"steps fit equally well, with weights that differ by up to {percent(search.doubt)}."
    )
    if search.looks_endless and problem.template.terminal_cost is None:
        return problem, [(verdict, f"{doubt} It was taken to be endless.")]
    weights = match.estimate.weights
    found = dataclasses.replace(problem, template=match.problem.template, first_guess=weights)
    text = f"The expert's actions are fitted best by {_arguments(match.problem.template)}."
    if not search.finished and not match.explains:
        remedy = "so pass horizon= yourself"
        text += f" The search ran out of budget before it had tried them all, {remedy}."
    if sum(each.with_terminal == planning.with_terminal for each in equals) > 1:
        return found, [(verdict, f"{doubt} {text}")]
    if others := [each.problem.template for each in search.ties.values() if each is not match]:
        text += f" No data can tell that from {_arguments(others[0])}, which acts the same."
    return found, [("good", text)]


def short_horizon_hint(problem: Problem, candidate: Candidate) -> Iterator[Finding]:
    """Say so if a horizon would explain an expert that an endless plan does not."""
    plans_badly = problem.model.lacks_for_slopes or problem.model.terminates
    if problem.template.horizon or plans_badly or problem.refine is False:
        return
    if problem.needs_sampling or problem.needs_table:
        return
    with budget(HINT_BUDGET):
        search = HorizonSearch(problem)
    planning, match = search.best
    if not match.explains:
        return
    agrees = candidate.explains and candidate.distance_to(match.estimate.weights) < TOLERATED_BIAS
    may_be_longer = search.longest in search.ties and match.misfit > SOLVED
    if not (agrees or may_be_longer):
        text = f"An expert that plans only {planning.horizon} steps ahead would explain the data."
        remedy = f"Pass {_arguments(match.problem.template)}, or horizon='auto'."
        yield "approximate", f"{text} {remedy}"


def _arguments(cost: Cost) -> str:
    final = ", terminal_cost='running'" if cost.terminal_cost == "running" else ""
    return f"horizon={cost.horizon}{final}"
