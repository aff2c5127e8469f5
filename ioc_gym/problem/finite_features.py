"""The features of a finite system, worked out once for every state and action."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from scipy import sparse

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError
from ioc_gym.problem.expressions import Expression
from ioc_gym.problem.features import Definitions, Features, Function
from ioc_gym.problem.finite import FiniteSystem
from ioc_gym.problem.model import Model, probe_points
from ioc_gym.problem.spaces import Labels


def one_a_state(model: Model) -> dict[str, str]:
    """An indicator feature for each state of a finite system."""
    (name,), count = model.state_names, int(model.state_high[0]) + 1
    return {f"{name}={state}": f"{name} == {state}" for state in range(count)}


class FiniteFeatures(Features):
    """A definition may also be an array, indexed by state or by (state, action).

    Attributes:
        matrix: sparse, with the rows of the system's kernel. In a terminal state no action is
            taken, so a feature there is its mean over the actions.
        marked: if each feature marks one state and all are marked, then which that is.
    """

    def __init__(self, definitions: Definitions, model: Model, system: FiniteSystem) -> None:
        self._definitions, self.system = dict(definitions), system
        count, actions = system.n_states, system.n_actions
        # These are read without a parser, since there may be a hundred thousand of them.
        indicator = re.compile(rf"{model.state_names[0]} == (\d+)").fullmatch
        marks = [indicator(each) if isinstance(each, str) else None for each in self.values()]
        marked = np.array([min(int(mark[1]), count) if mark else count for mark in marks])
        plain, others = np.flatnonzero(marked < count), np.flatnonzero(marked == count)
        rows = (count * np.arange(actions)[:, None] + marked[plain]).ravel()
        entries = [(np.ones(len(rows)), rows, np.tile(plain, actions))]
        self.take_action, names = np.zeros(len(self), bool), list(self)
        for index in others:
            values = self._tabulated(names[index], model)
            self.take_action[index], rows = np.ptp(values, axis=0).any(), np.flatnonzero(values)
            entries.append((values.flat[rows], rows, np.full(len(rows), index)))
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        self.matrix = sparse.csr_array((values, tuple(places)), (actions * count, len(self)))
        self.marked = _states_marked(self.matrix[:count], self.take_action)
        self.rounding, self.remember, self.running = 0.0, False, np.ones(len(self), bool)

    def __call__(self, x: Array, a: Array, counted: Array | bool | None = None) -> Array:
        rows = self.system.rows(x, a)
        return self.matrix[rows.ravel()].toarray().reshape(*rows.shape, len(self))

    def weighted_sum(
        self, weights: Array, x: Array, a: Array, counted: Array | None = None
    ) -> Array:
        rows = self.system.rows(x, a)
        return (self.matrix[rows.ravel()] @ weights).reshape(rows.shape)

    def check_finite(self, x: Array, a: Array) -> None:
        """That was done in every state, when the table was made."""

    def _tabulated(self, name: str, model: Model) -> Array:
        """The values of one feature, indexed (action, state)."""
        system, definition = self.system, self[name]
        shape = system.n_actions, system.n_states
        values: Any
        if isinstance(definition, str):
            values = self._expressed(definition, model)
        elif callable(definition):
            probes = [each.astype(int) for each in probe_points(model)]
            a, x = np.indices(shape)[..., None]
            if system.observations is not None and Labels.of(model.observation_space):
                # The environment's states are those columns. Only we have numbered them.
                probes[0], x = (system.to_observation(each).astype(int) for each in (probes[0], x))
            values = Function(definition, probes, f"The feature {name!r}")(x, a)
        elif np.shape(definition) in (shape[1:], shape[::-1]):
            values = np.asarray(definition, float).T
        else:
            raise InputError(
                f"The feature {name!r} has shape {np.shape(definition)}. Pass {shape[1:]} or "
                f"{shape[::-1]}, an expression or a function."
            )
        values = np.broadcast_to(values, shape)
        if not np.isfinite(values).all():
            state = int(np.isfinite(values).all(axis=0).argmin())
            raise InputError(f"The feature {name!r} is not finite in state {state}. Make it so.")
        return np.where(system.terminal, values.mean(axis=0), values)

    def _expressed(self, text: str, model: Model) -> Array:
        system = self.system
        columns = {**system.observed, **system.coordinates}
        if text in columns:
            return columns[text]
        expression = Expression(text, [*model.state_names, *columns], model.action_names)
        if expression.remembers:
            raise InputError("A finite system has no prev(). Put the last action into its state.")
        x = np.column_stack([np.arange(float(system.n_states)), *columns.values()])
        with np.errstate(all="ignore"):
            return expression(x, np.arange(float(system.n_actions))[:, None, None])


def _states_marked(matrix: sparse.csr_array, take_action: Array) -> Array | None:
    square = matrix.shape[0] == matrix.shape[1] == matrix.nnz and not take_action.any()
    if not square or np.any(matrix.data != 1) or np.any(np.diff(matrix.indptr) != 1):
        return None
    return np.argsort(matrix.indices) if len(np.unique(matrix.indices)) == matrix.nnz else None
