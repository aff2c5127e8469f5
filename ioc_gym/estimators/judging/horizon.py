"""Put what a search over horizons found into a problem, and into words."""

from __future__ import annotations

import dataclasses

from ioc_gym._runtime.budget import budget
from ioc_gym.data.checks.agreement import Finding, Verdict
from ioc_gym.errors import percent
from ioc_gym.estimators.evidence.candidate import Candidate
from ioc_gym.estimators.evidence.horizon import HorizonSearch, Planning
from ioc_gym.estimators.evidence.oracles import TOLERATED_BIAS
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.cost import altered

# In model evaluations:
SEARCH_BUDGET = 4e8  # when the user asks for the horizon
HINT_BUDGET = 4e7  # when a default fit has failed, which is enough for the short ones


def with_found_horizon(problem: Problem) -> tuple[Problem, list[Finding]]:
    with budget(SEARCH_BUDGET):
        search = HorizonSearch(problem).run()
    (planning, match), equals = search.best, search.equals
    verdict: Verdict = "approximate" if search.doubt > TOLERATED_BIAS else "good"
    doubt = (
        f"The data cannot tell the horizon: plans of {equals[0].horizon} to {equals[-1].horizon} "
        f"steps fit equally well, with weights that differ by up to {percent(search.doubt)}."
    )
    if search.looks_endless and problem.template.terminal_cost is None:
        return problem, [(verdict, f"{doubt} It was taken to be endless.")]
    template = altered(problem.template, **planning._asdict())
    found = dataclasses.replace(problem, template=template, first_guess=match.estimate.weights)
    text = f"The expert's actions are fitted best by {_arguments(planning)}."
    if not search.finished and not match.explains:
        text += (
            " The search ran out of budget before it had tried them all, so pass horizon= yourself."
        )
    if sum(each.terminal_cost == planning.terminal_cost for each in equals) > 1:
        return found, [(verdict, f"{doubt} {text}")]
    if others := [each for each in equals if each != planning]:
        text += f" No data can tell that from {_arguments(others[0])}, which acts the same."
    return found, [("good", text)]


def short_horizon_hint(problem: Problem, candidate: Candidate) -> list[Finding]:
    """Say so if a horizon would explain an expert that an endless plan does not."""
    if problem.template.horizon or problem.model.lacks_for_slopes or problem.refine is False:
        return []
    if problem.needs_sampling or problem.needs_table or problem.model.terminates:
        return []
    with budget(HINT_BUDGET):
        search = HorizonSearch(problem).run()
    planning, match = search.best
    if not match.explains or search.looks_endless:
        return []
    if candidate.explains and candidate.distance_to(match.estimate.weights) < TOLERATED_BIAS:
        return []
    text = (
        f"An expert that plans only {planning.horizon} steps ahead would explain the data. Pass "
        f"{_arguments(planning)}, or horizon='auto'."
    )
    return [("approximate", text)]


def _arguments(planning: Planning) -> str:
    terminal = planning.terminal_cost
    return f"horizon={planning.horizon}" + (
        f", terminal_cost={terminal!r}" if terminal == "running" else ""
    )
