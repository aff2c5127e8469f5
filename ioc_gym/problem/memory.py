"""The previous action as part of the state, for costs and constraints that use `prev`."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError
from ioc_gym.problem.model import Model
from ioc_gym.problem.traits import identifiers


def remembering(model: Model) -> Model:
    """The same system with the previous action after its states. Observations show it as zero."""
    if lacking := model.lacks_for_slopes:
        raise InputError(f"prev() needs {lacking}. Put the last action into the observed state.")
    step, m = partial(_step, model), model.n_actions
    names = identifiers([*model.names, *(f"prev_{name}" for name in model.action_names)])
    low, high = _joined(model.state_low, -np.inf, m), _joined(model.state_high, np.inf, m)
    other = Model(
        step,
        spaces.Box(low, high, dtype=np.float64),
        model.action_space,
        noise=model.noise,
        state_names=[*model.state_names, *names[-m:]],
        action_names=model.action_names,
        periodic=model.periodic,
        exogenous=model.exogenous,
        terminal=partial(_forgetting, model, model.is_terminal) if model.terminates else None,
        to_state=partial(_to_state, model),
        to_observation=partial(_forgetting, model, model.to_observation),
        observation_space=model.observation_space,
        traits=dataclasses.replace(model.traits, coarse_models=(), seen_within=None, physics=None),
    )
    other.dynamics, other.rounding = step, model.rounding
    other.plain, other.constraints = model, model.constraints
    return other


def plain_of(model: Model) -> Model:
    return model.plain or model


def with_previous(model: Model, states: Array, previous: Array | float) -> Array:
    """A plain model's states as this model has them."""
    return states if model.plain is None else _joined(states, previous, model.n_actions)


def restated(model: Model, states: Array) -> Array:
    """States as this model has them, whether or not they came with a previous action."""
    if states.shape[-1] == model.n_states:
        return states
    own = plain_of(model).n_states
    if states.shape[-1] not in (own, own + model.n_actions):
        raise InputError(f"The states have shape {states.shape}. Pass {own} numbers for each.")
    return with_previous(model, states[..., :own], 0.0)


def refuse_memory(model: Model, user: str, remedy: str) -> None:
    if model.plain is not None:
        raise InputError(
            f"The cost uses the previous action through prev(), and {user} sees one step at a "
            f"time, so it cannot know that action. {remedy}"
        )


def _joined(states: Array, previous: Array | float, n_actions: int) -> Array:
    return np.concatenate([states, np.broadcast_to(previous, (*states.shape[:-1], n_actions))], -1)


def _step(plain: Model, x: Array, a: Array, *w: Array) -> Array:
    return _joined(plain.dynamics(x[..., : plain.n_states], a, *w), a, plain.n_actions)


def _to_state(plain: Model, observations: Any) -> Array:
    return _joined(plain.to_state(observations), 0.0, plain.n_actions)


def _forgetting(plain: Model, function: Callable[[Array], Any], x: Array) -> Any:
    """A function of the plain model's states, at states that have a previous action too."""
    return function(x[..., : plain.n_states])
