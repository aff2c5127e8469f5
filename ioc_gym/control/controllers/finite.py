"""The exact optimum of a finite system."""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.choices.process import OptimalPolicy, Process, process_of
from ioc_gym.control.controllers.task import Controller, ControlTask
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.finite import FiniteSystem
from ioc_gym.problem.finite_features import FiniteFeatures

TIE = 1e-7  # of the largest value


def solve(task: ControlTask) -> FiniteSolution | None:
    system = task.cost.model.traits.finite
    return None if system is None else FiniteSolution(task, system)


def costs_of(cost: Cost, process: Process) -> Array:
    """Indexed (action, state)."""
    assert isinstance(cost.features, FiniteFeatures)
    return np.reshape(cost.features.matrix @ cost.vector, process.shape[1:])


@dataclasses.dataclass(frozen=True)
class FiniteSolution:
    """It has all that a `Solution` has, and the tables behind it.

    With a horizon the policy depends on the stage, and past the last it begins again.
    """

    task: ControlTask
    system: FiniteSystem
    price, short_sighted = 1, False

    @cached_property
    def process(self) -> Process:
        return process_of(self.system, self.task.cost.discount, self.task.cost.horizon)

    @cached_property
    def plan(self) -> OptimalPolicy:
        return self.process.solve(costs_of(self.task.cost, self.process), temperature=0)

    @cached_property
    def optimal(self) -> Array:
        """Which actions are, indexed (stage, action, state)."""
        return self.plan.advantages <= TIE * np.abs(self.plan.values).max()

    @cached_property
    def best(self) -> Array:
        """Of equally good actions, the one that the expert took most. Indexed (stage, state)."""
        shown = np.ones(self.process.shape[1:])
        if self.task.actions is not None:
            np.add.at(shown.ravel(), self.system.rows(self.task.states, self.task.actions), 1)
        return (shown * self.optimal).argmax(axis=1)

    @cached_property
    def odds(self) -> Array:
        """The probability of each action for an expert as noisy as the demonstrated one."""
        if (noise := self.task.noise) is None:
            return 1.0 * (self.best[:, None] == np.c_[: self.system.n_actions])
        offsets = noise.entropy_offset * ~self.system.terminal
        costs = costs_of(self.task.cost, self.process) + offsets
        return self.process.solve(costs, noise.temperature).odds

    def odds_at(self, states: Array, ages: Array | int) -> Array:
        return self.odds[ages % self.process.stages, :, self.system.indices(states)]

    def occupancy(self, start: Array) -> Array:
        """The discounted time in each state under `odds`, with the state after a horizon."""
        visits, last = self.process.occupancy(self.odds, start)
        return visits.sum(axis=0) + (last if self.task.cost.horizon else 0)

    def act(
        self, states: Array, ages: Array | int = 0, rng: np.random.Generator | None = None
    ) -> Array:
        """`ages` count the episodes' steps so far. With an `rng`, actions are drawn by `odds`."""
        if rng is None:
            chosen = self.best[ages % self.process.stages, self.system.indices(states)]
        else:
            odds = self.odds_at(states, ages)
            chosen = np.argmax(odds / rng.exponential(size=odds.shape), axis=1)
        return chosen[:, None].astype(float)

    def controller(self) -> Controller:
        return self.act

    def value(self, states: Array) -> Array:
        """From the first stage. A terminal state's cost is paid on the way in."""
        return (self.plan.values[0] * ~self.system.terminal)[self.system.indices(states)]
