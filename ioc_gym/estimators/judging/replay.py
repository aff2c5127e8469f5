"""Judge a cost by whether its controller repeats the expert's task."""

from __future__ import annotations

from collections.abc import Iterator

from ioc_gym.data.checks.agreement import Finding
from ioc_gym.errors import percent
from ioc_gym.estimators.evidence.occupation import FAILING_DISTANCE, FAILING_EXCESS, Replay

STILL_USABLE: Finding = (
    "poor",
    "The controller is still usable: learner.policy repeats the task, because it also stays near "
    "the demonstration. Do not train an agent on the cost, or read aims into it.",
)


def judge_replay(replay: Replay, confirmed: bool) -> Iterator[Finding]:
    """`confirmed` says that the expert is known to be optimal for the cost.

    A failure is then not the weights' fault, and does not count against them.
    """
    if not replay.conclusive and not (confirmed and replay.repeats):
        seen = "" if replay.repeats else f", in which {_symptoms(replay)}"
        text = (
            f"The controller is untested: the budget covered {len(replay.own.actions)} steps "
            f"of a replay, with {percent(replay.coverage)} of the expert's movement{seen}. Run "
            "learner.policy before you rely on it."
        )
        yield "good" if confirmed else "approximate", text
    elif not replay.repeats and confirmed:
        yield "good", f"{_failure(replay)} The weights do explain the expert, so {_cause(replay)}."
    elif not replay.repeats:
        remedy = "Look at fit.plot(), and for a missing feature."
        yield "poor", f"{_failure(replay)} No weights that were tried mend that. {remedy}"
    elif replay.stranded.any():
        text = (
            "The controller repeats the task from the expert's starts, but misses its goal from "
            f"{percent(replay.stranded_share)} of other starts. Demonstrate from more of them."
        )
        yield "good", text


def judge_controller(replay: Replay, cost_stands: bool) -> list[Finding]:
    """For a controller that also tracks the demonstration, and so says nothing of the cost."""
    if replay.conclusive and not replay.repeats:
        return [failing_controller(_failure(replay))]
    if cost_stands or not replay.conclusive:
        return list(judge_replay(replay, confirmed=False))
    return [STILL_USABLE]


def failing_controller(failure: str) -> Finding:
    return "approximate", f"{failure} Raise budget= to give it more practice."


def _failure(replay: Replay) -> str:
    symptoms = _symptoms(replay)
    return f"The controller does not repeat the task. From the expert's starts, {symptoms}."


def _cause(replay: Replay) -> str:
    if replay.cost.model.exogenous:
        return "the expert probably saw the exogenous states coming, which the controller cannot"
    if replay.expert_is_cheaper:
        return "its plans are too short for this task, or end in a local minimum"
    return "the expert also had a deadline or a terminal cost, which the controller lacks"


def _symptoms(replay: Replay) -> str:
    if diverged := replay.own.failures.sum():
        return f"it diverges in {diverged} of {len(replay.own.lengths)} episodes"
    symptoms, worst = [], replay.faults.argmax()
    if replay.faults[worst] >= FAILING_EXCESS:
        expert, own = (totals[worst] / len(replay.own.lengths) for totals in replay.totals)
        name = list(replay.cost.features)[worst]
        symptoms.append(f"its total of {name!r} is {own:.3g} an episode against {expert:.3g}")
    if replay.straying >= FAILING_DISTANCE:
        symptoms.append(f"it stays {replay.straying:.2g} spreads away from the expert's states")
    return ", and ".join(symptoms)
