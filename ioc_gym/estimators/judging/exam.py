"""Judge a cost by its exam, and a controller by its own episodes."""

from __future__ import annotations

from ioc_gym.data.checks.agreement import Finding
from ioc_gym.estimators.evidence.candidate import Candidate, Contested
from ioc_gym.estimators.exam.examiner import BLIND
from ioc_gym.estimators.exam.result import Exam
from ioc_gym.estimators.judging.replay import STILL_USABLE, failing_controller

INCOMPLETE = "The cost misses a part of the aim. Pass features= that say it, or more episodes."


def judge_contested(candidate: Contested) -> list[Finding]:
    """The exam is all the evidence that there is for such a cost."""
    findings, trial = [_by_exam_alone(candidate)], candidate.trial
    if trial is None:
        return findings
    if not trial.repeats:
        text = f"The controller does not repeat the task: {trial.difference}."
        return [*findings, failing_controller(text)]
    return findings if candidate.stands_alone else [*findings, STILL_USABLE]


def judge_exam(exam: Exam, candidate: Candidate) -> list[Finding]:
    """For a cost that has other evidence, and a controller which optimises it alone.

    That controller's replay shows whether an agent that got stuck had anything to find.
    """
    if exam.passed:
        return []
    if candidate.explains and candidate.control.task.noise is not None:
        return []  # Its agents have the very odds that the choices confirm, and differ by luck.
    if exam.loophole or (exam.obstacle and not candidate.explains):
        return [("poor", f"{exam} {_remedy(exam)}")]
    advice = "" if exam.obstacle else " Start an agent by warm_start, or pass shaping=True."
    return [("good" if candidate.explains else "approximate", f"{exam}{advice}")]


def _by_exam_alone(candidate: Contested) -> Finding:
    exam = candidate.exam
    if exam.passed:
        caveat = "Other costs may do as well, so do not take this one for the expert's own."
        return "approximate", f"{exam} {caveat}"
    if candidate.warm_policy is None:
        return "poor", f"{exam} {_remedy(exam)}"
    found = f"{exam} One that started from the controller's policy found"
    if candidate.stands_alone:
        advice = "So start yours by warm_start, or give it far more steps."
        return "approximate", f"{found} no loophole that loses the task. {advice}"
    return "poor", f"{found} a loophole: {candidate.warm_policy.difference}. {INCOMPLETE}"


def _remedy(exam: Exam) -> str:
    if exam.obstacle == BLIND:
        return (
            "Its aim may relate several states or actions. Let the environment observe that "
            "relation. The controller may still be usable: try it."
        )
    if exam.obstacle or exam.loophole:
        return INCOMPLETE
    return "Start your agent by warm_start. In case it only needs longer, raise budget=."
