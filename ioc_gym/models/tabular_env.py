"""A finite environment's own table: `P` in toy text's manner, or a matrix in seals'."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from scipy import sparse

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError
from ioc_gym.models.envs.copying import fresh
from ioc_gym.models.finite import detailed, finite_model, grid, stochastic, system_of
from ioc_gym.models.verification import compared, indexed_walk
from ioc_gym.problem.finite import FiniteSystem
from ioc_gym.problem.model import Model


def has_table(env: Any) -> bool:
    """Whether it publishes one. Then its states and its actions are each an index."""
    if not (_is_listed(env) or hasattr(env, "transition_matrix")):
        return False
    sides = vars(env).get("state_space") or env.observation_space, env.action_space
    return all(isinstance(side, spaces.Discrete) for side in sides)


def published(env: Any, keywords: Mapping[str, Any]) -> Model | None:
    """The model from the environment's own table, or None if it has none.

    A table that it does not follow is an error, since a black box is of no use on bare indices.
    """
    if not has_table(env):
        return None
    system = _listed(env) if _is_listed(env) else _tabulated(env)
    system = dataclasses.replace(system, coordinates=coordinates_of(env, system.n_states))
    if not isinstance(env.observation_space, spaces.Discrete):
        keywords = {"observation_space": env.observation_space, **keywords}
    model = finite_model(system, **keywords)
    found = compared(model, indexed_walk(system, fresh(env)))
    if fault := found.step_fault or found.ending_fault:
        raise InputError(
            f"{type(env).__name__} does not follow its own table: {fault}. Pass "
            "model=Model.from_table(...)."
        )
    return model


def _is_listed(env: Any) -> bool:
    return isinstance(getattr(env, "P", None), Mapping | list)


def _listed(env: Any) -> FiniteSystem:
    """`P[state][action]` lists a probability, a next state, a reward and whether that ends."""
    count, actions = int(env.observation_space.n), int(env.action_space.n)
    first, first_action = int(env.observation_space.start), int(env.action_space.start)
    entries = [
        (action * count + state, following - first, odds, ends)
        for state in range(count)
        for action in range(actions)
        for odds, following, _, ends in env.P[first + state][first_action + action]
    ]
    rows, columns, odds, ends = map(np.array, zip(*entries, strict=True))
    kernel = sparse.csr_array((1.0 * odds, (rows, columns)), (actions * count, count))
    terminal = np.isin(np.arange(count), columns[ends.astype(bool) & (odds > 0)])
    start = getattr(env, "initial_state_distrib", None)
    return FiniteSystem(stochastic(kernel, terminal), terminal, start=start)


def _tabulated(env: Any) -> FiniteSystem:
    names = "horizon", "initial_state_dist", "observation_matrix"
    horizon, start, seen = (getattr(env, name, None) for name in names)
    return detailed(system_of(env.transition_matrix), horizon, start, seen, None)


def coordinates_of(env: Any, count: int) -> dict[str, Array]:
    """Where each of so many states lies, if the environment has a map of that size."""
    if type(env).__name__ == "TaxiEnv":
        places = np.array([list(env.decode(state)) for state in range(count)]).T
        return dict(zip(("row", "column", "passenger", "destination"), places, strict=True))
    own = vars(env)
    pairs = [tuple(map(own.get, names)) for names in (("nrow", "ncol"), ("height", "width"))]
    for shape in (*pairs, own.get("shape")):
        if np.shape(shape) == (2,) and all(shape) and np.prod(shape) == count:  # type: ignore[arg-type]
            return grid(shape, count)
    return {}
