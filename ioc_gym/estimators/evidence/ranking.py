"""The evidence of rivals: how surely a cost ranks the expert ahead of them."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import Self

import numpy as np

from ioc_gym._runtime import TINY, Array
from ioc_gym.control.selection import OptimalControl
from ioc_gym.estimators.evidence.candidate import Candidate
from ioc_gym.estimators.evidence.match import NO_BETTER_THAN_CHANCE
from ioc_gym.estimators.evidence.rivals import rank

RESAMPLES = 40  # fixes a standard error to about a tenth


@dataclasses.dataclass(frozen=True)
class Ranking(Candidate):
    """`differences` and `positive` are what `rank` was given, and `fall` is its last weight."""

    forward: OptimalControl
    differences: Array
    positive: Array
    fall: float

    @cached_property
    def control(self) -> OptimalControl:
        return self.forward

    def corrected(self, control: OptimalControl) -> Self:
        estimate = dataclasses.replace(self.estimate, weights=control.task.cost.vector)
        return dataclasses.replace(self, estimate=estimate, forward=control)

    @cached_property
    def beaten(self) -> float:
        """The share of the rivals that cost more than the expert."""
        return float(np.mean(self.differences @ np.r_[self.estimate.weights, self.fall] > 0))

    @cached_property
    def suboptimality(self) -> float:
        """The share of the rivals that cost less, over the half that would by chance."""
        return min(2 * (1 - self.beaten), 1.0)

    @cached_property
    def useless(self) -> bool:
        return self.suboptimality > NO_BETTER_THAN_CHANCE

    @cached_property
    def standard_errors(self) -> Array:
        """From fitting again to stretches that are drawn with replacement."""
        if self.useless:
            return np.full(len(self.estimate.weights), np.nan)
        draws = self.problem.rng.integers(
            len(self.differences), size=(RESAMPLES, len(self.differences))
        )
        weights = np.array([rank(self.differences[rows], self.positive)[:-1] for rows in draws])
        return np.std(
            weights / (np.linalg.norm(weights, axis=1, keepdims=True) + TINY), axis=0, ddof=1
        )
