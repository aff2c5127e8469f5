"""Judge a cost by the exam that an optimiser of it took."""

from __future__ import annotations

from ioc_gym.data.checks.agreement import Finding
from ioc_gym.errors import percent
from ioc_gym.estimators.game.exam import REPEATED, Exam, Mark
from ioc_gym.estimators.judging.replay import STILL_USABLE, failing_controller


def judge_exam(exam: Exam) -> Finding:
    if exam.blind:
        return "poor", (
            "No single state or action sets the expert apart from doing nothing or from acting at "
            "random, so the cost could not be tested. Its aim may relate several of them. Let the "
            "environment observe that relation. The controller may still be usable: try it."
        )
    first = exam.challenger
    lead = "An optimiser that saw only this cost, and started from nothing,"
    got = f"In {exam.steps:,} steps it got {_how_far(first)} of the way from a novice to the expert"
    if exam.passed and exam.heir is None:
        did = (
            "was learning the task when its time ran out"
            if first.unfinished
            else "repeated the task"
        )
        return "approximate", (
            f"{lead} {did}. {got}. Other costs may do as well, so do not take this "
            "one for the reward that the expert was trained on."
        )
    if exam.passed:
        return "approximate", (
            f"{lead} found no loophole in it, but ran out of time. {got}. One that started from "
            "the controller's skill repeated the task by this cost alone. Raise budget= for a "
            "longer test."
        )
    if exam.heir is not None:
        got += ", and one that started from the controller's skill lost that skill"
    remedy = (
        "It had not finished learning, so raise budget=."
        if first.unfinished
        else "The cost rates that about as well as the expert, or better. Add a feature for what "
        "it misses, or raise budget=."
    )
    return "poor", f"{lead} did not repeat the task. {got}: {first.fault}. {remedy}"


def judge_trial(mark: Mark, cost_stands: bool) -> list[Finding]:
    """The controller's own episodes, where there can be no replay."""
    if mark.progress < REPEATED:
        return [failing_controller(f"The controller does not repeat the task: {mark.fault}.")]
    return [] if cost_stands else [STILL_USABLE]


def _how_far(mark: Mark) -> str:
    return percent(mark.progress) if mark.progress > 0 else "none"
