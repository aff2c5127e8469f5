"""The choice among the estimators."""

from __future__ import annotations

from ioc_gym.estimators import sos
from ioc_gym.estimators.candidate import Candidate
from ioc_gym.estimators.oracles import smooth_oracle
from ioc_gym.estimators.problem import Problem


def choose(problem: Problem, method: str, refine: bool | None) -> tuple[Candidate, str]:
    estimate = sos.estimate(problem)
    return Candidate.examine(problem, estimate, smooth_oracle(problem), 128), estimate.description
