"""A finite environment's kernel: `P` in toy text's manner, a matrix in seals', or else counts."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from scipy import sparse

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError, ModelWarning
from ioc_gym.models.counted import Census
from ioc_gym.models.envs.twin import fresh
from ioc_gym.models.envs.walk import walk
from ioc_gym.models.finite import grid, stochastic, system_of
from ioc_gym.problem.finite import FiniteSystem
from ioc_gym.problem.finite_model import FiniteModel
from ioc_gym.problem.model import Model

STEPS = 1000  # by which a table is verified
# The mean log probability of the steps taken may lie this many standard errors from its own.
SURPRISING = 5
_WORDS = {
    "FrozenLakeEnv": ("left", "down", "right", "up"),
    "CliffWalkingEnv": ("up", "right", "down", "left"),
    "TaxiEnv": ("south", "north", "east", "west", "pick up", "drop off"),
}


def suits(env: Any) -> bool:
    states = vars(env).get("state_space") if has_table(env) else None
    sides = states or env.observation_space, env.action_space
    return all(isinstance(side, spaces.Discrete) for side in sides)


def has_table(env: Any) -> bool:
    return _is_listed(env) or hasattr(env, "transition_matrix")


def verified(env: Any, keywords: Mapping[str, Any]) -> Model:
    """An index alone says nothing to a network, so there is no falling back on a replica."""
    name, remedy = type(env).__name__, "Pass model=Model.from_table(...)."
    if not has_table(env):
        return FiniteModel(_counted(env), **keywords)
    system = _listed(env) if _is_listed(env) else _tabulated(env)
    system = dataclasses.replace(
        system, coordinates=_coordinates(env, system.n_states), action_words=_WORDS.get(name, ())
    )
    if fault := departure(system, fresh(env), STEPS, np.random.default_rng(0)):
        raise InputError(f"{name} does not follow its own table: {fault}. {remedy}")
    if not isinstance(env.observation_space, spaces.Discrete):
        keywords = {"observation_space": env.observation_space, **keywords}
    return FiniteModel(system, **keywords)


def _counted(env: Any) -> FiniteSystem:
    census = Census(env)
    if not census.is_certain or not census.fewest_tries:
        warnings.warn(
            f"{type(env).__name__} has no table P, so one was estimated from "
            f"{census.tries.sum():,} steps, with at least {census.fewest_tries} of each action in "
            "each state that they reached. For an exact one, pass model=Model.from_table(...).",
            ModelWarning,
            stacklevel=6,
        )
    system = census.system()
    return dataclasses.replace(system, coordinates=_coordinates(env, system.n_states))


def _is_listed(env: Any) -> bool:
    return isinstance(getattr(env, "P", None), Mapping | list)


def _listed(env: Any) -> FiniteSystem:
    """`P[state][action]` lists a probability, a next state, a reward and whether that ends."""
    count, actions = int(env.observation_space.n), int(env.action_space.n)
    first, first_action = _firsts(env)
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


def _firsts(env: Any) -> tuple[int, int]:
    """The environment's own numbers for state 0 and action 0."""
    return int(getattr(env.observation_space, "start", 0)), int(env.action_space.start)


def _tabulated(env: Any) -> FiniteSystem:
    horizon, start, seen = (
        getattr(env, name, None) for name in ("horizon", "initial_state_dist", "observation_matrix")
    )
    return system_of(env.transition_matrix, None, horizon, start, seen, None)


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


def departure(system: FiniteSystem, env: Any, steps: int, rng: np.random.Generator) -> str | None:
    """Walk an instance of our own, and say in what it leaves the table; None if in nothing."""

    def hidden(own: Any) -> Any:
        return None if isinstance(own.observation_space, spaces.Discrete) else own.unwrapped.state

    rows, (first, first_action) = [], _firsts(env)
    for stride, *states in walk(env, steps, rng, hidden):
        before, after = (stride.observation, stride.following) if None in states else states
        numbers = before - first, stride.action - first_action, after - first
        rows.append((*numbers, stride.ended, stride.age))
    x, a, following, ended, ages = np.array(rows, float).T[..., None]
    odds = system.probability(x, a, following)
    if not odds.all():
        return f"it went from state {x[odds.argmin(), 0]:g} to {following[odds.argmin(), 0]:g}"
    if np.any((system.is_terminal(following) | (ages[:, 0] + 1 == system.horizon)) != ended[:, 0]):
        return "its episodes end elsewhere"
    laws = system.kernel[system.rows(x, a)]
    logs = sparse.csr_array((np.log(laws.data), laws.indices, laws.indptr), laws.shape)
    mean, square = (laws * logs).sum(axis=1), (laws * logs * logs).sum(axis=1)
    scatter = np.sqrt(np.abs(square - mean**2).sum()) + 1e-6
    if abs(np.sum(np.log(odds) - mean)) > SURPRISING * scatter:
        return "its steps have other probabilities"
    return None
