"""Step a model beside the environment that it is meant to describe."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Seed, float_arrays
from ioc_gym.data.checks.agreement import ModelCheck, compare, odd_transitions, worst_transition
from ioc_gym.data.checks.transitions import Transitions
from ioc_gym.data.in_model.restoration import restore_following, restore_runs
from ioc_gym.data.in_model.samples import to_states
from ioc_gym.data.records.observations import stack_observations
from ioc_gym.errors import InputError, positive_integer
from ioc_gym.models import tabular_env
from ioc_gym.models.envs.copying import fresh
from ioc_gym.models.envs.effects import check_spaces, opaque_part, view_of
from ioc_gym.models.envs.endings import inward
from ioc_gym.models.envs.layers import base_env, is_vector
from ioc_gym.models.envs.walk import walk
from ioc_gym.models.registry import make
from ioc_gym.models.verification import TOLERANCE, unexplained_column
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import as_row, bounds_of


def check_model(model: Model, env: Any, steps: int = 2000, rng: Seed = 0) -> ModelCheck:
    """Drive a copy of the environment at random, and report where the model's step departs."""
    env = make(env)
    if model.view or is_vector(env):
        check_spaces(env, view_of(env, model), model)
        env = (model.traits.wrapper and opaque_part(env)) or inward(env) or base_env(env)
    env = fresh(env)
    low, high = bounds_of(env.action_space, "The environment's action space")
    if low.shape != model.action_low.shape:
        raise InputError(f"The environment takes {len(low)} actions, unlike {model}. Match them.")
    rng, steps = np.random.default_rng(rng), positive_integer(steps, "steps")
    if (finite := model.traits.finite) is not None:
        fault = tabular_env.departure(finite, env, steps, rng)
        warned = (f"The environment does not follow the table: {fault}.",) * bool(fault)
        return ModelCheck({model.state_names[0]: float(bool(fault))}, warned)
    if not model.starts_anywhere:
        return _in_lockstep(model, env, steps, rng)
    _, _, before, actions, after, ended, _ = zip(
        *(each for each, _, _ in walk(env, steps, rng)), strict=True
    )
    states, following = (
        to_states(float_arrays(stack_observations(each)), model) for each in (before, after)
    )
    done, linked = (
        np.array(list(map(as_row, actions)), float),
        np.r_[(following[:-1] == states[1:]).all(axis=1), False],
    )
    states = restore_runs(model, states, done, linked)
    seen = Transitions(model, states, done, restore_following(model, states, done, following))

    def place(row: int) -> str:
        values = np.r_[seen.states[row], seen.actions[row]]
        return ", ".join(f"{n} = {v:.4g}" for n, v in zip(model.names, values, strict=True))

    warnings = [text for _, text in compare(seen)]
    if warnings:
        warnings.append(f"It is worst {worst_transition(seen, np.arange(len(seen)), place)}.")
    elif seen.odd.any():
        warnings.append(odd_transitions(seen, seen.odd, place)[1])
    if len(rows := np.flatnonzero(model.is_terminal(seen.following) != ended)):
        warnings.append(
            f"The two differ on whether {len(rows)} steps end the episode, the first from "
            f"{place(rows[0])}. Check the model's terminal=."
        )
    column = unexplained_column(model, env.observation_space, seen.following, after)
    if column is not None and not model.observes_state:
        warnings.append(
            f"The model's state does not give column {column} of the observations. Check its "
            "to_state and to_observation, and that the state leaves nothing out."
        )
    if not np.allclose([low, high], [model.action_low, model.action_high]):
        warnings.append(f"The environment's actions lie in {env.action_space}, unlike the model's.")
    largest = np.abs(seen.errors).max(axis=0).tolist()
    return ModelCheck(dict(zip(model.state_names, largest, strict=True)), tuple(warnings))


def _in_lockstep(
    model: Model, env: gym.Env[Any, Any], steps: int, rng: np.random.Generator
) -> ModelCheck:
    """A model that only goes forward gets the environment's own seeds and actions."""
    assert model.traits.copies is not None
    largest, sizes, endings = np.zeros(model.n_states), np.zeros(model.n_states), 0
    for stride, _, _ in walk(env, steps, rng):
        if not stride.age:
            copy = model.traits.copies(np.array([stride.seed]), False)
        own = copy.step(as_row(stride.action)[None]).at(0)
        seen = model.to_state(stride.following)
        if seen.shape != largest.shape:
            raise InputError(f"The environment observes {seen.size} numbers, unlike {model}.")
        largest = np.maximum(largest, abs(own.following - seen))
        sizes = np.maximum(sizes, abs(seen))
        endings += own.ended != stride.ended and stride.age + 1 != model.traits.time_limit
    warnings = []
    if (excess := largest - TOLERANCE * sizes).max() > 0:
        warnings.append(
            f"From the same seeds and actions, {model.state_names[excess.argmax()]!r} comes to be "
            f"off by {largest[excess.argmax()]:.3g}. The two differ, or draw random numbers that "
            "the seed of reset does not fix."
        )
    if endings:
        warnings.append(f"The two differ on whether {endings} steps end the episode.")
    return ModelCheck(dict(zip(model.state_names, largest.tolist(), strict=True)), tuple(warnings))
