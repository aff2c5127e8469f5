"""The settings of the search for a formula."""

from __future__ import annotations

import dataclasses
import math

from ioc_gym.estimators.exam.examiner import LEAST_BUDGET

LEAST_SHARE = 1 / 3  # of the points and of the practice, whatever the budget


@dataclasses.dataclass(frozen=True)
class Recipe:
    """The numbers that were tuned on bench/everyday.py.

    Attributes:
        price: of a plain term, in the logarithm of the loss.
        floor: the loss below which an imperfect expert's flaws would be fitted.
        lean_votes, constant_votes, descent_votes, agent_votes: how much a rival of each source
            counts. Zero switches that source off.
        points: the most steps of one rival, from all of its starts together.
        descents: in each round.
        cheap_rounds, exams: the rounds before the first fresh agent, and the most such agents.
        agent_steps, practice_steps: of PPO, for a fresh agent and for the controller.
        settled: the rounds end with an agent that raises the objective by less than this.
    """

    price: float = 0.2
    floor: float = 0.01
    lean_votes: float = 1
    constant_votes: float = 1
    descent_votes: float = 2
    agent_votes: float = 8
    points: int = 6000
    descents: int = 3
    cheap_rounds: int = 2
    exams: int = 6
    agent_steps: float = 2.5e5
    practice_steps: float = 1e5
    settled: float = 0.25

    def within(self, budget: float) -> Recipe:
        """The budget scales an agent's training. Once that can get no shorter, the rest shrinks."""
        share = min(budget / LEAST_BUDGET, 1)
        return dataclasses.replace(
            self,
            points=round(self.points * max(share, LEAST_SHARE)),
            descents=math.ceil(self.descents * share),
            exams=math.ceil(self.exams * share),
            agent_steps=self.agent_steps * max(budget, LEAST_BUDGET),
            practice_steps=self.practice_steps * max(share, LEAST_SHARE),
        )
