"""The record of all that has been found out about a fit."""

from __future__ import annotations

import dataclasses

from ioc_gym._runtime import Array
from ioc_gym.control.selection import OptimalControl
from ioc_gym.data.checks.agreement import Finding
from ioc_gym.estimators.evidence.candidate import Candidate
from ioc_gym.estimators.evidence.occupation import Replay
from ioc_gym.estimators.exam.result import Exam
from ioc_gym.estimators.problem import Problem


@dataclasses.dataclass(frozen=True)
class Diagnostics:
    """The driver's steps fill it in, and the rules of `judging` read it.

    Attributes:
        problem: as it was posed. The candidate's own may have other features or fewer episodes.
        method, explanation: the estimator's name, and why its candidate was chosen.
        left_out: the episodes without which it explains the rest.
        replay: None for a cost that is too useless for one, or a model that has none.
        findings: of the steps themselves, such as the inspection of the data.
    """

    problem: Problem
    candidate: Candidate
    method: str
    explanation: str
    left_out: Array
    replay: Replay | None
    exam: Exam | None = None
    findings: tuple[Finding, ...] = ()

    @property
    def control(self) -> OptimalControl:
        """The replay's may plan further ahead than the candidate's."""
        return (self.replay or self.candidate).control

    def noting(self, *findings: Finding) -> Diagnostics:
        return dataclasses.replace(self, findings=self.findings + findings)
