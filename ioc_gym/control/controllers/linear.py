"""Riccati feedback, for affine dynamics with quadratic features."""

from __future__ import annotations

from functools import partial

import numpy as np

from ioc_gym._runtime import Array, one_blas_thread
from ioc_gym.control.controllers.task import ControlTask, Solution
from ioc_gym.control.planner import HORIZON, plan
from ioc_gym.control.riccati import LinearPolicy, LinearQuadratic
from ioc_gym.problem.cost import Cost


@one_blas_thread()
def solve(task: ControlTask) -> Solution | None:
    system = LinearQuadratic.detect(task.cost, task.visited)
    if system is None or (policy := system.solve(task.cost.vector)) is None:
        return None
    feedback = partial(LinearFeedback, task.cost, policy, task.horizon)
    return Solution(task, HORIZON * len(task.cost.model.names), feedback, policy.value)


class LinearFeedback:
    """The Riccati policy, handing over to the planner wherever that would not be exact.

    No finite check shows a problem to be linear-quadratic everywhere. So each call checks the
    trajectory ahead, for action bounds and for any part of the cost or model that sets in there.
    """

    def __init__(self, cost: Cost, policy: LinearPolicy, horizon: int) -> None:
        self.cost, self.system, self.horizon = cost, policy.system, horizon
        self._forecaster = policy.forecaster(HORIZON)

    def __call__(self, states: Array) -> Array:
        ahead = np.inner(self.system.lift(states), self._forecaster)
        actions = self.system.actions.from_unit(ahead[:, 0, 1 + states.shape[1] :])
        if (inexact := ~self.system.describes(self.cost, ahead).all(axis=1)).any():
            actions[inexact] = plan(self.cost, states[inexact], self.horizon).actions[0].T
        return actions
