"""What fresh agents on a cost did."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from ioc_gym.errors import percent

PASS_MARK = 0.7  # set by bench/exam.py
DOUBT = 0.15  # about the pass mark; another seed may well put such a score on the other side


class Sitting(NamedTuple):
    """How one policy did.

    Attributes:
        score: from a baseline's 0 to the expert's 1.
        difference: where it differs most from the expert, in words.
        loophole: whether the cost that it was trained on rates it far better than that score does.
    """

    score: float
    difference: str
    loophole: bool = False

    @property
    def repeats(self) -> bool:
        return self.score >= PASS_MARK


@dataclasses.dataclass(frozen=True)
class Exam:
    """Agents started from nothing, and saw only the cost. The median one decides.

    Attributes:
        score: how much of the way from a baseline to the expert it got, from 0 to 1.
        passed: whether that is enough to have repeated the task.
        fault: if not, why, in words; otherwise empty.
        loophole: whether the cost is content with what the agent did instead. If not, it got stuck.
        agents, repeated: how many were trained, and how many of them repeated the task.
    """

    # The rest is internal.
    sittings: tuple[Sitting, ...]
    obstacle: str = ""  # why no agent was worth training

    @property
    def score(self) -> float:
        return float(np.clip(np.median([each.score for each in self.sittings] or 0), 0, 1))

    @property
    def passed(self) -> bool:
        return self.score >= PASS_MARK

    @property
    def barely_passed(self) -> bool:
        return self.passed and self.score < PASS_MARK + DOUBT

    @property
    def agents(self) -> int:
        return len(self.sittings)

    @property
    def repeated(self) -> int:
        return sum(each.repeats for each in self.sittings)

    @property
    def loophole(self) -> bool:
        return not self.passed and any(s.loophole and not s.repeats for s in self.sittings)

    @property
    def fault(self) -> str:
        if self.passed or self.obstacle:
            return self.obstacle
        told = min(self.sittings, key=lambda each: (each.loophole != self.loophole, each.score))
        if self.loophole:
            return f"An agent found a loophole: {told.difference}, and the cost hardly minds."
        return f"An agent got stuck: {told.difference}, though the cost prefers the expert's."

    def __str__(self) -> str:
        if self.obstacle:
            return self.obstacle
        if self.agents == 1:
            did = "repeated" if self.passed else "did not repeat"
            lead = f"A fresh agent, which saw only this cost, {did} the task. It"
        else:
            lead = (
                f"{self.repeated} of {self.agents} fresh agents, which saw only this cost, "
                "repeated the task. The median one"
            )
        got = percent(self.score) if self.score else "none"
        return f"{lead} got {got} of the way from a baseline to the expert. {self.fault}".strip()

    def __repr__(self) -> str:
        return f"Exam(passed={self.passed}, score={self.score:.2f}, fault={self.fault!r})"
