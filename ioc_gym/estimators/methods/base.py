"""What every estimator says about itself."""

from __future__ import annotations

import abc
import enum
from typing import ClassVar

from ioc_gym.estimators.evidence.candidate import Candidate
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model


class Suitability(enum.IntEnum):
    """`auto` tries those that suit, cheapest first, and then the fallbacks in the same way."""

    SUITS = 0  # The problem meets the estimator's assumptions.
    FALLBACK = 1  # It does not, but the estimator may still do well.
    UNSUITED = 2


class Estimator(abc.ABC):
    name: ClassVar[str]
    takes_degrees: ClassVar[bool] = False
    finds_features: ClassVar[bool] = False
    can_be_exact: ClassVar[bool] = False  # on continuous states
    patience: ClassVar[float] = 1  # times the usual budget

    def needs(self, model: Model) -> str | None:
        """What this model lacks for it, as the end of a sentence."""
        return model.lacks_for_slopes

    def check(self, template: Cost) -> None:
        """Raise an `InputError` if the user named this estimator and no data could make it work."""
        return

    @abc.abstractmethod
    def suitability(self, problem: Problem) -> Suitability:
        """When it applies."""

    def price(self, problem: Problem) -> float:
        """About how many model evaluations `fit` takes at the least."""
        return 0

    @abc.abstractmethod
    def fit(self, problem: Problem) -> Estimate | Candidate:
        """Weights, with any evidence that it has for them. The driver refines and judges them."""
