"""The previous action as part of the state, for costs and constraints that use `prev`."""

from __future__ import annotations

import dataclasses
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
    memory, m = _Memory(model), model.n_actions
    names = identifiers([*model.names, *(f"prev_{name}" for name in model.action_names)])
    low = np.r_[model.state_low, np.full(m, -np.inf)]
    high = np.r_[model.state_high, np.full(m, np.inf)]
    other = Model(
        memory.step,
        spaces.Box(low, high, dtype=np.float64),
        model.action_space,
        noise=model.noise,
        state_names=[*model.state_names, *names[-m:]],
        action_names=model.action_names,
        periodic=model.periodic,
        exogenous=model.exogenous,
        terminal=memory.terminal if model.terminates else None,
        to_state=memory.to_state,
        to_observation=memory.to_observation,
        observation_space=model.observation_space,
        traits=dataclasses.replace(model.traits, coarse_models=(), seen_within=None, physics=None),
    )
    other.dynamics, other.rounding = memory.step, model.rounding
    other.plain, other.constraints = model, model.constraints
    return other


def plain_of(model: Model) -> Model:
    return model.plain or model


def with_previous(model: Model, states: Array, previous: Array | float) -> Array:
    """A plain model's states as this model has them."""
    if model.plain is None:
        return states
    return _joined(states, previous, model.n_actions)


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


@dataclasses.dataclass(frozen=True)
class _Memory:
    model: Model

    def step(self, x: Array, a: Array, *w: Array) -> Array:
        return _joined(self.model.dynamics(self._own(x), a, *w), a, self.model.n_actions)

    def terminal(self, x: Array) -> Array:
        return self.model.is_terminal(self._own(x))

    def to_state(self, observations: Any) -> Array:
        return _joined(self.model.to_state(observations), 0.0, self.model.n_actions)

    def to_observation(self, x: Array) -> Any:
        return self.model.to_observation(self._own(x))

    def _own(self, x: Array) -> Array:
        return x[..., : self.model.n_states]
