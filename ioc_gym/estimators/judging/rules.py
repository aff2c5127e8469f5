"""The one table of rules. Each reads the diagnostics of a fit, and makes any findings."""

from __future__ import annotations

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
    rules = (_exam, _replay, _episodes, _evidence, _estimator, _controller, _budget, _cautions)
    return [*found.findings, *(finding for rule in rules for finding in rule(found))]


def _exam(found: Diagnostics) -> list[Finding]:
    if found.exam is None or isinstance(found.candidate, Contested):  # That one's is its evidence.
        return []
    return judge_exam(found.exam, found.candidate)


def _replay(found: Diagnostics) -> list[Finding]:
    """Of a controller that optimises the cost alone, and so speaks for it."""
    if found.replay is None or isinstance(found.candidate, Contested):
        return []
    return judge_replay(found.replay, found.candidate.explains)


def _controller(found: Diagnostics) -> list[Finding]:
    """Of one that also keeps to the demonstrations."""
    if found.replay is None or not isinstance(found.candidate, Contested):
        return []
    return judge_controller(found.replay, found.candidate.stands_alone)


def _episodes(found: Diagnostics) -> list[Finding]:
    if found.candidate.useless:
        return []
    advice = "They may come from another expert, or show a feature that is missing."
    findings: list[Finding] = []
    if len(found.left_out):
        text = f"{_named(found.left_out)} disagree with the rest, and were left out of the fit."
        findings.append(("approximate", f"{text} {advice}"))
    if len(odd := found.candidate.odd_episodes):
        findings.append(("good", f"{_named(odd)} fit far worse than the rest. {advice}"))
    return findings


def _evidence(found: Diagnostics) -> list[Finding]:
    match candidate := found.candidate:
        case Match():
            return judge_match(candidate) + unrefined(candidate)
        case Exact():
            return judge_exact(candidate)
        case Likely():
            return judge_likely(candidate)
        case Estimated():
            return judge_estimated(candidate)
    assert isinstance(candidate, Contested)
    return judge_contested(candidate)


def _estimator(found: Diagnostics) -> list[Finding]:
    return list(found.candidate.estimate.findings)


def _budget(found: Diagnostics) -> list[Finding]:
    text = (
        "The budget of model evaluations ran out before the fit had converged. Raise budget=, "
        "or name a method=, which gives it ten times that of 'auto'."
    )
    return [] if found.candidate.finished or overdue() else [("good", text)]


def _cautions(found: Diagnostics) -> list[Finding]:
    """These all ask what a little more or less of an action would do."""
    problem, weights = found.candidate.problem, found.candidate.estimate.weights
    if not problem.model.actions.amounts(problem.samples.actions).size:
        return []
    return negative_penalties(problem, weights) + limits(problem) + coverage(problem)


def _named(episodes: Array) -> str:
    rest = f" and {len(episodes) - MOST_NAMED} more" if len(episodes) > MOST_NAMED else ""
    first = ", ".join(map(str, episodes[:MOST_NAMED]))
    return f"The steps of episode {first}{rest} (counting from 0)"
