"""Step a model beside the environment that it is meant to describe."""

from __future__ import annotations

from typing import Any

import numpy as np

from ioc_gym._runtime import Array, Seed, float_arrays
from ioc_gym.data.checks.agreement import ModelCheck, compare, odd_transitions, worst_transition
from ioc_gym.data.checks.transitions import Transitions
from ioc_gym.data.in_model.restoration import restore_following, restore_runs
from ioc_gym.data.in_model.samples import to_states
from ioc_gym.data.records.observations import stack_observations
from ioc_gym.errors import InputError, positive_integer
from ioc_gym.models.envs.copying import fresh
from ioc_gym.models.envs.effects import check_spaces, opaque_part, view_of
from ioc_gym.models.envs.endings import inward
from ioc_gym.models.envs.layers import base_env, is_vector
from ioc_gym.models.envs.walk import Walk, recorded
from ioc_gym.models.registry import make
from ioc_gym.models.verification import compared, ending_fault, indexed_walk, observation_fault
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import bounds_of

OFF_THE_TABLE = "The environment does not follow the table: {}."
OUT_OF_STEP = (
    "From the same seeds and actions, {}. The two differ, or draw random numbers that the seed of "
    "reset does not fix."
)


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
    steps, system = positive_integer(steps, "steps"), model.traits.finite
    walk = indexed_walk(system, env, steps, rng) if system else _observed(model, env, steps, rng)
    if system or not model.starts_anywhere:
        errors, *faults = compared(model, walk)
        warnings = [(OFF_THE_TABLE if system else OUT_OF_STEP).format(f) for f in faults if f]
    else:
        errors, warnings = _diagnosis(model, env, walk)
        if not np.allclose([low, high], [model.action_low, model.action_high]):
            warnings.append(f"The environment acts in {env.action_space}, unlike the model.")
    return ModelCheck(dict(zip(model.state_names, errors.tolist(), strict=True)), tuple(warnings))


def _observed(model: Model, env: Any, steps: int, rng: Seed) -> Walk:
    """A walk, with the states that the model reads from the observations."""
    taken = recorded(env, steps, rng).taken
    sides = (stack_observations(each) for each in (taken.observation, taken.following))
    states, following = (to_states(float_arrays(each), model) for each in sides)
    linked = np.r_[(following[:-1] == states[1:]).all(axis=1), False]
    states = restore_runs(model, states, taken.action, linked)
    return Walk(taken, states, restore_following(model, states, taken.action, following))


def _diagnosis(model: Model, env: Any, walk: Walk) -> tuple[Array, list[str]]:
    """The largest errors, and warnings. A model may be noisy, so it is judged as on any data."""
    seen = Transitions(model, walk.before, walk.taken.action, walk.after)

    def place(row: int) -> str:
        values = np.r_[seen.states[row], seen.actions[row]]
        return ", ".join(f"{n} = {v:.4g}" for n, v in zip(model.names, values, strict=True))

    warnings = [text for _, text in compare(seen, seen.take)]
    if warnings:
        warnings.append(f"It is worst {worst_transition(seen, np.arange(len(seen)), place)}.")
    elif seen.odd.any():
        warnings.append(odd_transitions(seen, seen.odd, place)[1])
    ends = model.is_terminal(seen.following)
    if fault := ending_fault(ends, walk.taken):
        first = place(int(np.argmax(ends != walk.taken.ended)))
        warnings.append(f"{fault.capitalize()}, first from {first}. Check the model's terminal=.")
    fault = observation_fault(model, env.observation_space, walk)
    if fault and not model.observes_state:
        warnings.append(
            f"{fault.capitalize()}. Check its to_state and to_observation, and that the state "
            "leaves nothing out."
        )
    return np.abs(seen.errors).max(axis=0), warnings
