"""The evidence of rivals: how surely a cost ranks the expert ahead of them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np

from ioc_gym._runtime import TINY, Array
from ioc_gym.control.selection import OptimalControl
from ioc_gym.estimators.evidence.candidate import Candidate
from ioc_gym.estimators.evidence.match import NO_BETTER_THAN_CHANCE

RESAMPLES = 40  # fixes a standard error to about a tenth


@dataclasses.dataclass(frozen=True)
class Ranking(Candidate):
    """`ranker` took the rivals' `differences` to the weights, followed by that of a `fall`."""

    forward: OptimalControl
    differences: Array
    ranker: Callable[[Array], Array]
    fall: float

    @cached_property
    def control(self) -> OptimalControl:
        return self.forward

    def corrected(self, control: OptimalControl) -> Self:
        estimate = dataclasses.replace(self.estimate, weights=control.task.cost.vector)
        return dataclasses.replace(self, estimate=estimate, forward=control)

    @cached_property
    def margins(self) -> Array:
        """By how much each rival costs more than the expert."""
        return self.differences @ np.r_[self.estimate.weights, self.fall]

    @cached_property
    def suboptimality(self) -> float:
        """What the expert loses to the rivals that beat it, over what it gains on the rest."""
        lost, gained = np.maximum(-self.margins, 0).sum(), np.maximum(self.margins, 0).sum()
        return float(lost / gained) if lost < gained else 1.0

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
        weights = np.array([self.ranker(self.differences[rows])[:-1] for rows in draws])
        return np.std(
            weights / (np.linalg.norm(weights, axis=1, keepdims=True) + TINY), axis=0, ddof=1
        )
