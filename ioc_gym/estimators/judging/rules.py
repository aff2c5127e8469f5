"""The one table of rules. Each reads the diagnostics of a fit, and makes any findings."""

from __future__ import annotations

from collections.abc import Iterator

from ioc_gym._runtime import Array
from ioc_gym._runtime.budget import overdue
from ioc_gym.data.checks.agreement import Finding
from ioc_gym.estimators.evidence.candidate import Contested
from ioc_gym.estimators.evidence.chosen import Exact, Likely
from ioc_gym.estimators.evidence.diagnostics import Diagnostics
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.inference.estimated import Estimated
from ioc_gym.estimators.judging.cautions import coverage, limits, negative_penalties
from ioc_gym.estimators.judging.choices import judge_exact, judge_likely
from ioc_gym.estimators.judging.exam import judge_contested, judge_exam
from ioc_gym.estimators.judging.likelihood import judge_estimated
from ioc_gym.estimators.judging.match import judge_match, unrefined
from ioc_gym.estimators.judging.replay import judge_controller, judge_replay

MOST_NAMED = 20  # episodes in a sentence


def judge(found: Diagnostics) -> list[Finding]:
    rules = (_optimisers, _episodes, _evidence, _budget, _cautions)
    return [*found.findings, *(finding for rule in rules for finding in rule(found))]


def _optimisers(found: Diagnostics) -> Iterator[Finding]:
    """Of the fresh agents on the cost, and of its controller."""
    candidate, exam, replay = found.candidate, found.exam, found.replay
    if isinstance(candidate, Contested):  # Its controller also keeps to the demonstrations.
        yield from judge_contested(candidate)
        yield from judge_controller(replay, candidate.stands_alone) if replay else ()
    else:
        yield from judge_exam(exam, candidate) if exam else ()
        yield from judge_replay(replay, candidate.explains) if replay else ()


def _episodes(found: Diagnostics) -> Iterator[Finding]:
    if found.candidate.useless:
        return
    advice = "They may come from another expert, or show a feature that is missing."
    if len(found.left_out):
        text = f"{_named(found.left_out)} disagree with the rest, and were left out of the fit."
        yield "approximate", f"{text} {advice}"
    if len(odd := found.candidate.odd_episodes):
        yield "good", f"{_named(odd)} fit far worse than the rest. {advice}"


def _evidence(found: Diagnostics) -> Iterator[Finding]:
    match candidate := found.candidate:
        case Match():
            yield from [*judge_match(candidate), *unrefined(candidate)]
        case Exact():
            yield from judge_exact(candidate)
        case Likely():
            yield from judge_likely(candidate)
        case Estimated():
            yield from judge_estimated(candidate)
    yield from candidate.estimate.findings


def _budget(found: Diagnostics) -> Iterator[Finding]:
    if not (found.candidate.finished or overdue()):
        text = "The budget of model evaluations ran out before the fit had converged."
        remedy = "Raise budget=, or name a method=, which gives it ten times that of 'auto'."
        yield "good", f"{text} {remedy}"


def _cautions(found: Diagnostics) -> list[Finding]:
    """These all ask what a little more or less of an action would do."""
    problem, weights = found.candidate.problem, found.candidate.estimate.weights
    if not problem.model.actions.amounts(problem.samples.actions).size:
        return []
    return [*negative_penalties(problem, weights), *limits(problem), *coverage(problem)]


def _named(episodes: Array) -> str:
    rest = f" and {len(episodes) - MOST_NAMED} more" if len(episodes) > MOST_NAMED else ""
    first = ", ".join(map(str, episodes[:MOST_NAMED]))
    return f"The steps of episode {first}{rest} (counting from 0)"
