"""Discrete actions and a few continuous states: a short search that ends in a mesh of values."""

from __future__ import annotations

import dataclasses
from copy import copy
from functools import cached_property, partial

import numpy as np

from ioc_gym._runtime import Array, chunks
from ioc_gym.control.choices.mesh import MOST_STATES, Mesh, MeshValue, fits_mesh
from ioc_gym.control.choices.process import FARTHEST_SIGHT, soft_minimum
from ioc_gym.control.controllers.task import ControlTask, Indecision, Solution
from ioc_gym.errors import InputError
from ioc_gym.problem.cost import Cost

TICKS = {1: 1001, 2: 201, 3: 41, 4: 17}
LEAVES = 128  # the most in a search. Its steps are exact, and so repair much of a mesh's blur.
DEEPEST = 6
STATES_AT_ONCE = 256


def solve(task: ControlTask) -> Solution | None:
    cost, model = task.cost, task.cost.model
    if not fits_mesh(model):
        if lacking := model.lacks_for_slopes:  # Every later kind of controller follows them.
            raise InputError(
                f"Without demonstrations, a plan for {model} needs {lacking}. Discrete actions are "
                f"planned for up to {MOST_STATES} states. Use the policy of a fit instead."
            )
        return None
    mesh = Mesh.around(model, task.states, TICKS[model.n_states])
    value, price = _optimal_value(cost, mesh), LEAVES * len(model.names)
    odds_at = None if task.noise is None else SoftmaxOdds(cost, mesh, task.noise)
    return Solution(task, price, partial(copy, partial(_search, value)), value, odds_at)


def _optimal_value(cost: Cost, mesh: Mesh, temperature: float = 0, offset: float = 0) -> MeshValue:
    costs = cost(mesh.nodes[None], mesh.actions) + offset
    values = mesh.process(cost.discount).solve(costs, temperature).values[0]
    return MeshValue(mesh, cost, min(cost.discount, FARTHEST_SIGHT), values)


def _search(value: MeshValue, states: Array) -> Array:
    actions, noise = value.mesh.actions, value.mesh.noise
    branches = len(actions) * (1 if noise is None else len(noise.nodes))
    depth = max((d for d in range(1, DEEPEST + 1) if branches**d <= LEAVES), default=1)
    q = [value.q(states[part], actions, depth) for part in chunks(len(states), STATES_AT_ONCE)]
    return actions[np.hstack(q).argmin(axis=0), 0]


@dataclasses.dataclass(frozen=True)
class SoftmaxOdds:
    """Of an expert as noisy as the demonstrated one. Its values are solved when first needed."""

    cost: Cost
    mesh: Mesh
    noise: Indecision

    def __call__(self, states: Array, ages: Array | int) -> Array:
        return soft_minimum(self._value.q(states, self.mesh.actions), self.noise.temperature).odds.T

    @cached_property
    def _value(self) -> MeshValue:
        return _optimal_value(self.cost, self.mesh, *self.noise)
