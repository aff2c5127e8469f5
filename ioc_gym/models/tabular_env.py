"""A finite environment's kernel: `P` in toy text's manner, a matrix in seals', or else counts."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces
from scipy import sparse

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError, ModelWarning
from ioc_gym.models.counted import Census
from ioc_gym.models.envs.copying import fresh
from ioc_gym.models.finite import from_table, grid, stochastic
from ioc_gym.models.rows import Rows
from ioc_gym.models.verification import compared, indexed_walk
from ioc_gym.problem.finite import FiniteSystem
from ioc_gym.problem.finite_model import FiniteModel
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import Labels, flatten, unflatten
from ioc_gym.problem.traits import identifiers

MOST_PAIRS = 20_000  # of a state and an action


def has_table(env: Any) -> bool:
    """Whether it publishes one. Then its states and its actions are each an index."""
    if not (_is_listed(env) or hasattr(env, "transition_matrix")):
        return False
    sides = vars(env).get("state_space") or env.observation_space, env.action_space
    return all(isinstance(side, spaces.Discrete) for side in sides)


def published(env: Any, keywords: Mapping[str, Any]) -> Model:
    """An index alone says nothing to a network, so there is no falling back on a black box."""
    system = _listed(env) if _is_listed(env) else _tabulated(env)
    system = dataclasses.replace(system, coordinates=_coordinates(env, system.n_states))
    if not isinstance(env.observation_space, spaces.Discrete):
        keywords = {"observation_space": env.observation_space, **keywords}
    model = FiniteModel(system, **keywords)
    found = compared(model, indexed_walk(system, fresh(env)))
    if fault := found.step_fault or found.ending_fault:
        raise InputError(
            f"{type(env).__name__} does not follow its own table: {fault}. Pass "
            "model=Model.from_table(...)."
        )
    return model


def counted(env: Any, keywords: Mapping[str, Any]) -> Model | None:
    """For an index; or for a few discrete columns, if episodes end. Else a formula says more."""
    labels, done = Labels.of(env.observation_space), env.action_space
    if labels is None or not isinstance(done, spaces.Discrete):
        return None
    if isinstance(env.observation_space, spaces.Discrete):
        return _estimated(env, Census(env), keywords)
    if not (done.start or keywords) and math.prod(labels.counts) * int(done.n) <= MOST_PAIRS:
        with contextlib.suppress(InputError):  # It leaves its own space, which copies do not mind.
            if (census := Census(env)).ends:
                return _estimated(env, census, keywords)
    return None


def _estimated(env: Any, census: Census, keywords: Mapping[str, Any]) -> Model:
    census.count()
    if not census.is_certain or not census.fewest_tries:
        warnings.warn(
            f"{type(env).__name__} has no table P, so one was estimated from "
            f"{census.tries.sum():,} steps, with at least {census.fewest_tries} of each action in "
            "each state that they reached. For an exact one, pass model=Model.from_table(...).",
            ModelWarning,
            stacklevel=6,
        )
    system, space = census.system(), env.observation_space
    if isinstance(space, spaces.Discrete):
        coordinates = {} if system.ends_unseen else _coordinates(env, system.n_states)
        system = dataclasses.replace(system, coordinates=coordinates)
        return FiniteModel(system, **{"observation_space": spaces.Discrete(space.n), **keywords})
    shown = census.combinations.all
    shown = np.vstack([shown, shown[:1] - 1])[: system.n_states]  # No state shows that last row.
    coordinates = dict(zip(identifiers(Rows(space).names), shown.T, strict=True))
    system = dataclasses.replace(system, observations=shown, coordinates=coordinates)
    to_state, to_observation = partial(_state, system, space), partial(_shown, system, space)
    return FiniteModel(
        system, observation_space=space, to_state=to_state, to_observation=to_observation
    )


def _state(system: FiniteSystem, space: Any, observations: Any) -> Array:
    return system.to_state(flatten(space, observations))


def _shown(system: FiniteSystem, space: Any, states: Array) -> Any:
    return unflatten(space, system.to_observation(states))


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
    horizon, start, seen = (
        getattr(env, name, None) for name in ("horizon", "initial_state_dist", "observation_matrix")
    )
    return from_table(env.transition_matrix, None, horizon, start, seen).system


def _coordinates(env: Any, count: int) -> dict[str, Array]:
    if type(env).__name__ == "TaxiEnv":
        places = np.array([list(env.decode(state)) for state in range(count)]).T
        return dict(zip(("row", "column", "passenger", "destination"), places, strict=True))
    own = vars(env)
    pairs = [tuple(map(own.get, names)) for names in (("nrow", "ncol"), ("height", "width"))]
    for shape in (*pairs, own.get("shape")):
        if np.shape(shape) == (2,) and all(shape) and np.prod(shape) == count:  # type: ignore[arg-type]
            return grid(shape, count)
    return {}
