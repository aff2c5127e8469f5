"""A finite system and its model, from a table of probabilities."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from gymnasium import spaces
from scipy import sparse, stats

from ioc_gym._runtime import FLOAT32_RESULT, Array
from ioc_gym.errors import InputError, positive_integer
from ioc_gym.problem.finite import FiniteSystem
from ioc_gym.problem.model import Model
from ioc_gym.problem.traits import Traits

FORMS = (
    "Pass an array indexed (state, action, next state), a sparse matrix with those rows, or a "
    "list with a sparse matrix for each action."
)


def finite_model(system: FiniteSystem, **keywords: Any) -> Model:
    """The model of a finite system. `keywords` are those of `Model`."""
    states, actions = spaces.Discrete(system.n_states), spaces.Discrete(system.n_actions)
    columns = spaces.Box(-np.inf, np.inf, (len(system.observed),), np.float32)
    defaults: dict[str, Any] = {
        "noise": [stats.uniform()],
        "state_names": ["state"],
        "action_names": ["action"],
        "terminal": system.is_terminal if system.terminal.any() else None,
        "to_state": system.to_state,
        "to_observation": system.to_observation,
        "observation_space": states if system.observations is None else columns,
    }
    return Model(system.step, states, actions, **defaults | keywords, traits=Traits(finite=system))


def system_of(transitions: Any, terminal: Any = None, allowed: Any = None) -> FiniteSystem:
    """The system with these arguments of `Model.from_table`."""
    kernel = _by_action(transitions)
    ends = _flags(terminal, kernel.shape[1])
    forbidden = _forbidden(allowed, kernel.shape[0] // len(ends), ends)
    return FiniteSystem(stochastic(kernel, ends, forbidden.ravel()), ends, forbidden=forbidden)


def detailed(system: FiniteSystem, horizon: Any, start: Any, rows: Any, shape: Any) -> FiniteSystem:
    """The system with the other arguments of `Model.from_table`. `rows` are its observations."""
    count = system.n_states
    return dataclasses.replace(
        system,
        horizon=None if horizon is None else positive_integer(horizon, "horizon"),
        start=None if start is None else _law(start, count),
        observations=None if rows is None else _per_state(rows, count, "observations", 2),
        coordinates={} if shape is None else grid(shape, count),
    )


def grid(shape: Any, count: int) -> dict[str, Array]:
    """The coordinates of states that fill a map row by row."""
    if np.shape(shape) != (2,) or np.prod(shape) != count:
        raise InputError(f"shape={shape!r} is no map of {count} states. Pass (rows, columns).")
    return dict(zip(("row", "column"), np.unravel_index(np.arange(count), shape), strict=True))


def stochastic(kernel: Any, terminal: Array, idle: Array | bool = False) -> sparse.csr_array:
    """A kernel (actions * states, states) whose rows sum to 1 exactly, or else an `InputError`.

    The rows of terminal states, and those that are flagged as `idle`, lead back to their own state.
    """
    count, rows = len(terminal), np.arange(kernel.shape[0])
    stays = terminal[rows % count] | idle
    loops = sparse.csr_array((1.0 * stays, (rows, rows % count)), kernel.shape)
    kernel = sparse.diags_array(1.0 - stays) @ kernel + loops
    sums = kernel.sum(axis=1)
    if not (right := (np.abs(sums - 1) < FLOAT32_RESULT) & ((kernel < 0).sum(axis=1) == 0)).all():
        action, state = divmod(int(right.argmin()), count)
        raise InputError(
            f"The probabilities after action {action} in state {state} have the sum "
            f"{sums[right.argmin()]:.6g}. Make them at least 0, with the sum 1, or list the state "
            "in terminal=, or leave the action out of allowed=."
        )
    kernel = sparse.csr_array(sparse.diags_array(1 / sums) @ kernel)
    kernel.eliminate_zeros()
    kernel.sort_indices()
    return kernel


def _forbidden(allowed: Any, actions: int, terminal: Array) -> Array:
    """Whether each action is forbidden, indexed (action, state)."""
    shape = len(terminal), actions
    given = np.ones(shape) if allowed is None else np.asarray(allowed)
    if given.shape != shape or not np.isin(given, (0, 1)).all():
        raise InputError(
            f"allowed has shape {given.shape}. Pass True or False for each (state, action), "
            f"in the shape {shape}."
        )
    forbidden = (given.T == 0) & ~terminal
    if (stuck := forbidden.all(axis=0)).any():
        raise InputError(
            f"State {stuck.argmax()} allows no action. Allow one, or list it in terminal=."
        )
    return np.asarray(forbidden)


def _by_action(transitions: Any) -> sparse.csr_array:
    """Any of the `FORMS` as a kernel, with a row for each action and, within it, each state."""
    try:
        if isinstance(transitions, list | tuple) and all(map(sparse.issparse, transitions)):
            (count,) = {size for each in transitions for size in each.shape}
            return sparse.csr_array(sparse.vstack(transitions), dtype=float)
        given = transitions if sparse.issparse(transitions) else np.asarray(transitions, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"transitions are no table ({error}). {FORMS}") from None
    count = given.shape[-1] if given.ndim else 0
    flat = sparse.issparse(given) and given.ndim == 2 and count and not given.shape[0] % count
    if not (flat or (given.ndim == 3 and given.shape[0] == count and given.shape[1] * count)):
        raise InputError(f"transitions have shape {given.shape}. {FORMS}")
    kernel = sparse.csr_array(given.reshape((-1, count)), dtype=float)
    return kernel[np.arange(kernel.shape[0]).reshape(count, -1).T.ravel()]


def _flags(terminal: Any, count: int) -> Array:
    given = np.asarray([] if terminal is None else list(terminal))
    if given.shape == (count,) and np.isin(given, (0, 1)).all():  # Indices would not repeat.
        return given.astype(bool)
    if given.dtype == bool or not np.isin(given, np.arange(count)).all():
        raise InputError(
            f"terminal={terminal!r:.200} names no states. Pass indices below {count}, or a flag "
            "for each state."
        )
    return np.isin(np.arange(count), given)


def _law(start: Any, count: int) -> Array:
    law = _per_state(start, count, "start", 1)
    if law.min() < 0 or abs(law.sum() - 1) > FLOAT32_RESULT:
        raise InputError("start is no distribution. Pass probabilities with the sum 1.")
    return law / law.sum()


def _per_state(values: Any, count: int, name: str, axes: int) -> Array:
    array = np.array(values, float)
    if array.ndim != axes or len(array) != count or not np.isfinite(array).all():
        each = "number" if axes == 1 else "row"
        raise InputError(f"{name} has shape {array.shape}. Pass a finite {each} for each state.")
    return array
