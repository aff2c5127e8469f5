"""Run an inferred model beside a fresh instance of its environment, before it is relied on."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError
from ioc_gym.models.envs.copying import fresh
from ioc_gym.models.envs.walk import Stride, walk
from ioc_gym.models.rows import Rows
from ioc_gym.problem.model import Model

STEPS = 1000
REPEAT_EVERY = 10  # steps, of which one is taken again in another episode
TOLERANCE = 1e-4  # of a coordinate's largest size, which leaves room for float32


class Guess(NamedTuple):
    """A model, and the means to read and to set its state in an instance of the environment."""

    model: Model
    get_state: Callable[[Any], Array]
    set_state: Callable[[Any, Array], Any]


def departure(guess: Guess, env: Any, endings: bool = True) -> str | None:
    """In what the model is not the environment, as the end of a sentence; None if in nothing."""
    model, rows = guess.model, Rows(env.observation_space)
    taken = walk(fresh(env), STEPS, np.random.default_rng(0), guess.get_state)
    strides, *sides = zip(*taken, strict=True)
    (before, after), actions = map(np.array, sides), np.array([each.action for each in strides])
    seen, actions = rows.stack(each.following for each in strides), actions.reshape(len(after), -1)
    predicted = model.step(model.wrap(before), actions)
    if (state := _worst(model.difference(predicted, after), after)) is not None:
        return f"its step misses {model.state_names[state]!r}"
    if endings and np.any(model.is_terminal(predicted) != [each.ended for each in strides]):
        return "episodes do not end where it says"
    if (column := unexplained_column(model, rows.space, after, list(seen))) is not None:
        return f"it misses column {column} of the observations"
    others = np.flatnonzero(~_derived(model, seen.shape[1]) & (np.ptp(seen, axis=0) > 0))
    if not others.size:
        return None
    # Such columns, like contact forces, do no harm if they tell nothing that the state does not.
    if (limits := model.traits.seen_within) is not None:
        hidden = (limits == 0) & (np.ptp(after, axis=0) > 0)
        if hidden.any():
            name = model.state_names[hidden.argmax()]
            return f"no column of the observations plainly shows {name!r}"
    again = rows.stack(_repeated(guess, env, strides[::REPEAT_EVERY], before[::REPEAT_EVERY]))
    if (column := _worst((again - seen[::REPEAT_EVERY])[:, others], seen[:, others])) is not None:
        return f"column {others[column]} of the observations shows something that its state lacks"
    return None


def _derived(model: Model, width: int) -> Array:
    """Which columns of an observation the model claims to give."""
    return np.ones(width, bool) if model.traits.observed is None else model.traits.observed


def unexplained_column(model: Model, space: Any, states: Array, seen: Sequence[Any]) -> int | None:
    """One in which the model's observations of these states are not those that were seen."""
    with contextlib.suppress(InputError):  # The model has no map back, or these are no vectors.
        rows = Rows(space)
        own, real = rows.flatten(model.to_observation(states)), rows.stack(seen)
        if own.shape == real.shape:
            return _worst((own - real) * _derived(model, real.shape[1]), real)
    return None


def gives_all_of(model: Model, observations: Any) -> bool:
    """Whether it has even the columns that it does not claim, as an agent would miss those."""
    if (derived := model.traits.observed) is None:
        return True
    rows = Rows(model.observation_space)
    own, real = map(
        rows.flatten, (model.to_observation(model.to_state(observations)), observations)
    )
    return _worst((own - real) * ~derived, real) is None


def _repeated(guess: Guess, env: Any, strides: tuple[Stride, ...], states: Array) -> list[Any]:
    other, observations = fresh(env), []
    for seed, (stride, state) in enumerate(zip(strides, states, strict=True)):
        other.reset(seed=seed)
        guess.set_state(other, state)
        observations.append(
            Rows(env.observation_space).flatten(other.step(stride.action.copy())[0]).copy()
        )
    return observations


def _worst(errors: Array, values: Array) -> int | None:
    """The column that is furthest beyond the tolerance, if any is."""
    allowed = TOLERANCE * (np.abs(values).max(axis=0) + TOLERANCE)
    excess = np.nan_to_num(np.abs(errors), nan=np.inf).max(axis=0) / allowed
    return int(excess.argmax()) if excess.max() > 1 else None
