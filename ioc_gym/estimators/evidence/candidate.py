"""An estimate together with the evidence for it."""

# Candidates compute attributes of `Evidence` lazily, which mypy takes for making them read-only.
# mypy: disable-error-code="override"

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.selection import OptimalControl
from ioc_gym.estimators.evidence.estimates import Estimates
from ioc_gym.estimators.evidence.oracles import Response
from ioc_gym.estimators.exam.result import DOUBT, PASS_MARK, Exam, Sitting
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.tolerances import MINOR


class Evidence:
    """What is known of an estimate. Each kind of candidate works out as much of this as it can.

    Attributes:
        control: the forward problem for the recovered cost.
        suboptimality: the expert's mean loss over that of random actions.
        useless: whether the cost explains the expert no better than chance.
        explains: whether the expert is shown to be optimal for it, up to noise in its actions.
        settled: whether the weights are pinned so closely that more work could not move them.
        finished: whether the work on it ended by itself, and not for want of budget.
        response: the cost's optimal actions at demonstrated states, where those were computed.
        estimates: those of its likelihood, if it has one.
        exam: the one that its estimator gave it, if any.
        odd_episodes: the labels of episodes that disagree with the rest.
    """

    control: OptimalControl
    suboptimality: float
    useless = explains = settled = False
    finished = True
    response: Response | None = None
    estimates: Estimates | None = None
    exam: Exam | None = None
    odd_episodes: Array = np.empty(0, int)


@dataclasses.dataclass(frozen=True)
class Candidate(Evidence):
    problem: Problem
    estimate: Estimate

    @cached_property
    def standard_errors(self) -> Array:
        """On the scale where the weights have unit norm; NaN where they cannot be estimated."""
        return np.full(len(self.estimate.weights), np.nan)

    @property
    def description(self) -> str:
        return self.estimate.description

    def distance_to(self, weights: Array) -> float:
        """The largest share by which a weight differs from these, once their scales agree."""
        own = self.estimate.weights
        if len(weights) != len(own):  # They are of other features.
            return np.inf
        floor = MINOR * np.linalg.norm(own * self.problem.scales) / self.problem.scales
        return float(np.max(np.abs(weights - own) / np.maximum(np.abs(own), floor)))


@dataclasses.dataclass(frozen=True)
class Contested(Candidate):
    """A cost that was fitted against rivals, and comes with a trained controller.

    It is never `useless`: a cost that fails may still come with a controller that works.

    Attributes:
        margins: by how much each rival costs more than the expert.
        warm_policy: of an agent that started from the controller's, where fresh ones got stuck.
        trial: of the controller, where no replay can start from the expert's states.
        scatter: of each weight over the game, which stands for its standard error.
    """

    control: OptimalControl
    margins: Array
    exam: Exam = dataclasses.field()  # It has no default here.
    warm_policy: Sitting | None
    trial: Sitting | None
    scatter: Array | float = np.nan

    @property
    def stands_alone(self) -> bool:
        """Whether an optimiser of the cost alone repeats the task, which the controller is not.

        A warm start that loses the task at a higher cost shows only that learning is noisy.
        There is only one, so its score has the benefit of the doubt.
        """
        if self.warm_policy is None:
            return self.exam.passed
        return not self.warm_policy.loophole or self.warm_policy.score > PASS_MARK - DOUBT

    @cached_property
    def standard_errors(self) -> Array:
        return np.full(len(self.estimate.weights), self.scatter)

    @cached_property
    def suboptimality(self) -> float:
        """What the expert loses to the rivals that beat it, over what it gains on the rest."""
        lost, gained = np.maximum(-self.margins, 0).sum(), np.maximum(self.margins, 0).sum()
        return float(lost / gained) if lost < gained else 1.0
