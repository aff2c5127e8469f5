"""Discrete actions and a few continuous states: a short search that ends in a mesh of values."""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np

from ioc_gym._runtime import Array, chunks
from ioc_gym.control.choices.mesh import MOST_STATES, Mesh, fits_mesh, outcomes, stage_costs
from ioc_gym.control.choices.process import soft_minimum
from ioc_gym.control.controllers.task import Controller, ControlTask
from ioc_gym.errors import InputError

TICKS = {1: 1001, 2: 201, 3: 41, 4: 17}
LEAVES = 128  # the most in a search. Its steps are exact, and so repair much of a mesh's blur.
DEEPEST = 6
STATES_AT_ONCE = 256


def solve(task: ControlTask) -> MeshSolution | None:
    cost, model = task.cost, task.cost.model
    if not fits_mesh(model):
        if lacking := model.lacks_for_slopes:  # Every later kind of controller follows them.
            raise InputError(
                f"Without demonstrations, a plan for {model} needs {lacking}. Discrete actions are "
                f"planned for up to {MOST_STATES} states. Use the policy of a fit instead."
            )
        return None
    mesh = Mesh.around(model, task.states, TICKS[model.n_states])
    plan = mesh.process(cost.discount).solve(stage_costs(cost, mesh.nodes), temperature=0)
    return MeshSolution(task, mesh, plan.values[0])


@dataclasses.dataclass(frozen=True)
class MeshSolution:
    task: ControlTask
    mesh: Mesh
    values: Array

    @property
    def price(self) -> float:
        return LEAVES * len(self.mesh.model.names)

    def controller(self) -> Controller:
        return self._act

    def value(self, states: Array) -> Array:
        return self.mesh.interpolate(self.values, states)

    def restart(self) -> ControlTask:
        return self.task

    def farther_sighted(self) -> None:
        return None

    def odds_at(self, states: Array) -> Array:
        """Of an expert as noisy as the demonstrated one, a row a state."""
        cost, noise = self.task.cost, self.task.noise
        assert noise is not None
        ahead = self.mesh.onward(states, cost.discount) @ self._soft_values
        q = stage_costs(cost, states) + ahead.reshape(-1, len(states))
        return soft_minimum(q, noise.temperature).odds.T

    @cached_property
    def _soft_values(self) -> Array:
        cost, noise = self.task.cost, self.task.noise
        assert noise is not None
        costs = stage_costs(cost, self.mesh.nodes) + noise.entropy_offset
        return self.mesh.process(cost.discount).solve(costs, noise.temperature).values[0]

    def _act(self, states: Array) -> Array:
        model, choices = self.mesh.model, self.mesh.choices
        branches = len(choices) * (len(model.noise.scenarios().nodes) if model.noise else 1)
        depth = max((d for d in range(1, DEEPEST + 1) if branches**d <= LEAVES), default=1)
        parts = [self._q(states[part], depth) for part in chunks(len(states), STATES_AT_ONCE)]
        return choices.all[np.hstack(parts).argmin(axis=0)]

    def _q(self, states: Array, depth: int) -> Array:
        """Indexed (action, state)."""
        cost = self.task.cost
        following, odds = outcomes(cost.model, states, cost.discount)
        rows = following.reshape(-1, states.shape[-1])
        ahead = self.value(rows) if depth == 1 else self._q(rows, depth - 1).min(axis=0)
        return stage_costs(cost, states) + (odds * ahead.reshape(odds.shape)).sum(axis=0)
