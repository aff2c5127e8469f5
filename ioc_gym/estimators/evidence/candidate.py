"""An estimate together with the evidence for it."""

from __future__ import annotations

import abc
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


@dataclasses.dataclass(frozen=True)
class Candidate(abc.ABC):
    """What any evidence says of an estimate. Each kind works out as much of this as it can."""

    problem: Problem
    estimate: Estimate

    @cached_property
    @abc.abstractmethod
    def control(self) -> OptimalControl:
        """The forward problem for the recovered cost."""

    @cached_property
    @abc.abstractmethod
    def suboptimality(self) -> float:
        """The expert's mean loss over that of random actions."""

    @cached_property
    def useless(self) -> bool:
        """Whether the cost explains the expert no better than chance."""
        return False

    @cached_property
    def explains(self) -> bool:
        """Whether the expert is shown to be optimal for this cost, up to noise in its actions."""
        return False

    @cached_property
    def settled(self) -> bool:
        """Whether the evidence pins the weights so closely that more work could not move them."""
        return False

    @cached_property
    def finished(self) -> bool:
        """Whether the work on it ended by itself, and not for want of budget."""
        return True

    @cached_property
    def response(self) -> Response | None:
        """The cost's optimal actions at demonstrated states, where those were computed."""
        return None

    @cached_property
    def estimates(self) -> Estimates | None:
        """Those of its likelihood, if it has one."""
        return None

    @cached_property
    def exam(self) -> Exam | None:
        """The one that its estimator gave it, if any."""
        return None

    @cached_property
    def odd_episodes(self) -> Array:
        """The labels of episodes that disagree with the rest."""
        return np.empty(0, int)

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

    control: OptimalControl = dataclasses.field()
    margins: Array
    exam: Exam = dataclasses.field()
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
