"""The controller and the value function that suit a cost."""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.controllers import finite, linear, meshed, receding, sampling, tabular, trained
from ioc_gym.control.controllers.finite import FiniteSolution
from ioc_gym.control.controllers.task import Controller, ControlTask, Solution
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model

# In order of preference. Each one's `solve` gives None for a task that it does not suit, but the
# last suits all.
CONTROLLERS = sampling, trained, finite, meshed, linear, tabular, receding


@dataclasses.dataclass(frozen=True)
class OptimalControl:
    """Solves a task when first asked, with the first kind of controller that suits it."""

    task: ControlTask

    @cached_property
    def solution(self) -> Solution | FiniteSolution:
        return next(filter(None, (kind.solve(self.task) for kind in CONTROLLERS)))

    @property
    def exact(self) -> FiniteSolution | None:
        """The solution, if the task is a finite system's. No other is solved for this."""
        solution = finite.solve(self.task) and self.solution
        return solution if isinstance(solution, FiniteSolution) else None

    def controller(self) -> Controller:
        return self.solution.controller()

    def value(self, states: Array) -> Array:
        return self.solution.value(states)

    def odds(self, states: Array, ages: Array | int = 0) -> Array:
        """Of each discrete action, a row a state. Without a softmax, the controller's is sure."""
        if self.solution.odds_at is not None:
            return self.solution.odds_at(states, ages)
        labels = self.task.cost.model.labels
        assert labels is not None
        return 1.0 * (labels.index(self.controller()(states))[:, None] == np.arange(len(labels)))

    def on(self, model: Model, budget: float = 1.0) -> OptimalControl:
        """The same cost under other dynamics, with this factor on any practice there."""
        task = dataclasses.replace(self.task, known_table=None, unpractised=True, budget=budget)
        return _under(task.cost.with_model(model), task)

    def with_weights(self, weights: Array) -> OptimalControl:
        return _under(self.task.cost.with_weights(weights), self.solution.task)


def _under(cost: Cost, task: ControlTask) -> OptimalControl:
    return OptimalControl(dataclasses.replace(task, cost=cost, known_value=None))
