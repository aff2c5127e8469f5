"""Put what a search over horizons found into a problem, and into words."""

from __future__ import annotations

import dataclasses

from ioc_gym.budget import budget
from ioc_gym.cost import altered
from ioc_gym.data.checks.agreement import Finding
from ioc_gym.estimators.evidence.horizon import HorizonSearch, Planning
from ioc_gym.estimators.problem import Problem

# In model evaluations:
SEARCH_BUDGET = 4e8  # when the user asks for the horizon
HINT_BUDGET = 4e7  # when a default fit has failed, which is enough for the short ones


def with_found_horizon(problem: Problem) -> tuple[Problem, list[Finding]]:
    with budget(SEARCH_BUDGET):
        search = HorizonSearch(problem).run()
    (planning, match), equals = search.best, search.equals
    if search.looks_endless and problem.template.terminal_cost is None:
        text = (
            f"The data cannot tell the horizon: plans of {equals[0].horizon} steps fit as well as "
            f"those of {equals[-1].horizon}, so it was taken to be endless."
        )
        return problem, [("good", text)]
    template = altered(problem.template, **planning._asdict())
    found = dataclasses.replace(problem, template=template, first_guess=match.estimate.weights)
    text = f"The expert's actions are fitted best by {_arguments(planning)}."
    alike = [each.horizon for each in equals if each.terminal_cost == planning.terminal_cost]
    if len(alike) > 1:
        doubt = f"The data cannot tell that from horizons of {alike[0]} to {alike[-1]}."
        return found, [("approximate", f"{text} {doubt} The standard errors leave this out.")]
    if others := [each for each in equals if each != planning]:
        text += f" No data can tell that from {_arguments(others[0])}, which acts the same."
    return found, [("good", text)]


def short_horizon_hint(problem: Problem) -> list[Finding]:
    """Say so if a horizon would explain an expert that an endless plan does not."""
    if problem.template.horizon or problem.refine is False:
        return []
    if problem.needs_sampling or problem.needs_table or problem.model.terminates:
        return []
    with budget(HINT_BUDGET):
        search = HorizonSearch(problem).run()
    planning, match = search.best
    if not match.explains or search.looks_endless:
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
