"""Compare a model with a random walk of its environment.

A *fault* says in what the two differ, as a clause for a message.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import FLOAT32_VALUE, Array, Seed
from ioc_gym.errors import InputError
from ioc_gym.models.envs.copying import fresh
from ioc_gym.models.envs.walk import Stride, Walk, recorded
from ioc_gym.models.rows import Rows
from ioc_gym.problem.finite import FiniteSystem
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import Labels, as_members, flatten
from ioc_gym.problem.trajectory import Trajectory

STEPS = 1000
REPEAT_EVERY = 10  # steps, of which one is taken again in another episode
TOLERANCE = 1e-4  # of a coordinate's largest size, which leaves room for float32
# The mean log probability of the steps taken may lie this many standard errors from its own.
SURPRISING = 5


class Guess(NamedTuple):
    """A model, and the means to read and to set its state in an instance of the environment."""

    model: Model
    get_state: Callable[[Any], Array]
    set_state: Callable[[Any, Array], Any]


class Departure(NamedTuple):
    errors: Array  # the largest of each state
    step_fault: str | None
    ending_fault: str | None


def compared(model: Model, walk: Walk) -> Departure:
    """How a model departs from a walk. It should match each step or, if it is finite, their law."""
    taken, states, following = walk
    if (system := model.traits.finite) is not None:
        following = system.arrival(following, taken.ended)
        fault = _law_fault(system, states, taken.action, following)
        ends = system.is_terminal(following) | (taken.age + 1 == system.horizon)
        return Departure(np.array([bool(fault)], float), fault, ending_fault(ends, taken))
    if model.starts_anywhere:
        predicted = model.step(model.wrap(states), taken.action)
        ends = model.is_terminal(predicted)
    else:
        predicted, ends = _replayed(model, taken)
    errors, fault = np.abs(model.difference(predicted, following)), None
    if (state := _worst(errors, following)) is not None:
        fault = f"{model.state_names[state]!r} is off by up to {errors[:, state].max():.3g}"
    return Departure(errors.max(axis=0), fault, ending_fault(ends, taken))


def ending_fault(ends: Array, taken: Stride) -> str | None:
    """The fault, if any, of a model that ends the episode after the steps that `ends` flags."""
    count = np.count_nonzero(ends != taken.ended)
    return f"the two differ on whether {count} steps end the episode" if count else None


def observation_fault(model: Model, space: Any, walk: Walk) -> str | None:
    """The fault, if any, in those columns of the observations that the model claims to give."""
    with contextlib.suppress(InputError):  # The model has no map back, or these are no vectors.
        real = Rows(space).stack(walk.taken.following)
        own = flatten(space, model.to_observation(walk.after))
        claimed = True if model.traits.observed is None else model.traits.observed
        if own.shape == real.shape and (column := _worst((own - real) * claimed, real)) is not None:
            return f"the model's state does not give column {column} of the observations"
    return None


def refutation(guess: Guess, env: Any, endings: bool = True) -> str | None:
    """The first fault of an inferred model, beside a fresh instance of its environment."""
    walk = recorded(fresh(env), STEPS, watch=guess.get_state)
    found = compared(guess.model, walk)
    return (
        found.step_fault
        or (found.ending_fault if endings else None)
        or observation_fault(guess.model, env.observation_space, walk)
        or _hidden_state_fault(guess, env, walk)
    )


def indexed_walk(system: FiniteSystem, env: Any, steps: int = STEPS, rng: Seed = 0) -> Walk:
    """A walk in a finite system's indices. An environment that observes no labels has a `state`."""
    space, labels = env.observation_space, Labels.of(env.observation_space)
    walk = recorded(env, steps, rng, watch=lambda own: [None if labels else own.unwrapped.state])
    taken, *sides = walk
    shown = map(Rows(space).stack, (taken.observation, taken.following))
    if isinstance(space, spaces.Discrete):
        sides = [rows - space.start for rows in shown]
    elif None in sides[0]:
        sides = [system.to_state(rows) for rows in shown]
    return Walk(taken._replace(action=taken.action - env.action_space.start), *sides)


def gives_all_of(model: Model, observations: Any) -> bool:
    """Whether the model gives even the columns that it does not claim, which an agent may need."""
    if (claimed := model.traits.observed) is None:
        return True
    real = flatten(model.observation_space, observations)
    own = flatten(model.observation_space, model.to_observation(model.to_state(observations)))
    return _worst((own - real) * ~claimed, real) is None


def _replayed(model: Model, taken: Stride) -> tuple[Array, Array]:
    """The next states and the endings of a model that only goes forward, from the same seeds."""
    assert model.traits.copies is not None
    steps = []
    for seed, age, action in zip(taken.seed, taken.age, taken.action, strict=True):
        if not age:
            copy = model.traits.copies(np.array([seed]), False)
        steps.append(copy.step(action[None]))
    own, out_of_time = Trajectory.joined(steps), taken.age + 1 == model.traits.time_limit
    return own.following, np.where(out_of_time, taken.ended, own.ended)


def _law_fault(system: FiniteSystem, x: Array, a: Array, following: Array) -> str | None:
    """The fault, if these steps are impossible or their log probability is surprising."""
    odds = system.probability(x, a, following)
    if not odds.all():
        return f"it went from state {x[odds.argmin(), 0]:g} to {following[odds.argmin(), 0]:g}"
    laws = system.kernel[system.rows(x, a)]
    logs = laws.copy()
    logs.data = np.log(laws.data)
    mean, square = (laws * logs).sum(axis=1), (laws * logs * logs).sum(axis=1)
    scatter = np.sqrt(np.abs(square - mean**2).sum()) + FLOAT32_VALUE
    is_likely = abs(np.sum(np.log(odds) - mean)) <= SURPRISING * scatter
    return None if is_likely else "its steps have other probabilities"


def _hidden_state_fault(guess: Guess, env: Any, walk: Walk) -> str | None:
    """Columns that the model does not give, like contact forces, must tell nothing new."""
    model, rows = guess.model, Rows(env.observation_space)
    if model.traits.observed is None:
        return None
    seen = rows.stack(walk.taken.following)
    if not (others := ~model.traits.observed & (np.ptp(seen, axis=0) > 0)).any():
        return None
    limits = model.traits.seen_within
    if limits is not None and (hidden := (limits == 0) & (np.ptp(walk.after, axis=0) > 0)).any():
        return f"no column of the observations plainly shows {model.state_names[hidden.argmax()]!r}"
    other, again = fresh(env), []
    for seed, step in enumerate(range(0, len(seen), REPEAT_EVERY)):
        other.reset(seed=seed)
        guess.set_state(other, walk.before[step])
        again.append(rows.row(other.step(as_members(env.action_space, walk.taken.action[step]))[0]))
    if (column := _worst((again - seen[::REPEAT_EVERY]) * others, seen)) is not None:
        return f"column {column} of the observations shows something that its state lacks"
    return None


def _worst(errors: Array, values: Array) -> int | None:
    """The column that is furthest beyond the tolerance, if any is."""
    allowed = TOLERANCE * (np.abs(values).max(axis=0) + TOLERANCE)
    excess = np.nan_to_num(np.abs(errors), nan=np.inf).max(axis=0) / allowed
    return int(excess.argmax()) if excess.max() > 1 else None
