"""Judge a cost by the exam that an optimiser of it took."""

from __future__ import annotations

from ioc_gym.data.checks.agreement import Finding
from ioc_gym.errors import percent
from ioc_gym.estimators.game.exam import Exam, Mark


def judge_exam(exam: Exam) -> Finding:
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


def _how_far(mark: Mark) -> str:
    return percent(mark.progress) if mark.progress > 0 else "none"
