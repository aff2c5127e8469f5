"""A finite environment's kernel: `P` in toy text's manner, a matrix in seals', or else counts."""

from __future__ import annotations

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
from ioc_gym.models.envs.walk import walk
from ioc_gym.models.finite import grid, stochastic, system_of
from ioc_gym.models.rows import Rows
from ioc_gym.problem.finite import FiniteSystem
from ioc_gym.problem.finite_model import FiniteModel
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import Labels
from ioc_gym.problem.traits import identifiers

STEPS = 1000  # by which a table is verified
# The mean log probability of the steps taken may lie this many standard errors from its own.
SURPRISING = 5
MOST_PAIRS = 20_000  # of a state and an action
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
    """An index alone says nothing to a network, so there is no falling back on a black box."""
    name, remedy = type(env).__name__, "Pass model=Model.from_table(...)."
    if not has_table(env):
        return _counted(env, Census(env), keywords)
    system = _listed(env) if _is_listed(env) else _tabulated(env)
    system = dataclasses.replace(
        system, coordinates=_coordinates(env, system.n_states), action_words=_WORDS.get(name, ())
    )
    if fault := departure(system, fresh(env), STEPS, np.random.default_rng(0)):
        raise InputError(f"{name} does not follow its own table: {fault}. {remedy}")
    if not isinstance(env.observation_space, spaces.Discrete):
        keywords = {"observation_space": env.observation_space, **keywords}
    return FiniteModel(system, **keywords)


def of_episodic(env: Any, keywords: Mapping[str, Any]) -> Model | None:
    """A counted table for a few discrete columns, if episodes end. Else a formula says more."""
    labels, done = Labels.of(env.observation_space), env.action_space
    if labels is None or not isinstance(done, spaces.Discrete) or done.start or keywords:
        return None
    if math.prod(labels.counts) * int(done.n) > MOST_PAIRS:
        return None
    try:
        census = Census(env)
        return _counted(env, census, keywords) if census.ends else None
    except InputError:  # It leaves its own space, which copies do not mind.
        return None


def _counted(env: Any, census: Census, keywords: Mapping[str, Any]) -> Model:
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
    rows, shown = Rows(space), census.combinations.all
    shown = np.vstack([shown, shown[:1] - 1])[: system.n_states]  # No state shows that last row.
    coordinates = dict(zip(identifiers(rows.names), shown.T, strict=True))
    system = dataclasses.replace(system, observations=shown, coordinates=coordinates)
    maps = {
        "to_state": partial(_state, system, rows),
        "to_observation": partial(_shown, system, rows),
    }
    return FiniteModel(system, observation_space=space, **maps, **keywords)


def _state(system: FiniteSystem, rows: Rows, observations: Any) -> Array:
    return system.to_state(rows.flatten(observations))


def _shown(system: FiniteSystem, rows: Rows, states: Array) -> Any:
    return rows.unflatten(system.to_observation(states))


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
        return None if Labels.of(own.observation_space) else own.unwrapped.state

    def index(seen: Any) -> Any:
        if isinstance(space := env.observation_space, spaces.Discrete):
            return seen - space.start
        return system.to_state(Rows(space).row(seen)[None])[0, 0]

    rows = []
    for stride, *states in walk(env, steps, rng, hidden):
        before, after = (
            map(index, (stride.observation, stride.following)) if None in states else states
        )
        rows.append(
            (before, stride.action - env.action_space.start, after, stride.ended, stride.age)
        )
    x, a, following, ended, ages = np.array(rows, float).T[..., None]
    following = system.arrival(following, ended[:, 0] > 0)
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
