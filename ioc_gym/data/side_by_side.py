"""Step a model beside the environment that it is meant to describe."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array, Seed, progress
from ioc_gym.data.checks.agreement import ModelCheck, compare, odd_transitions, worst_transition
from ioc_gym.data.checks.transitions import Transitions
from ioc_gym.data.container.observations import map_observations, stack_observations
from ioc_gym.data.container.restoration import restore_following, restore_runs
from ioc_gym.data.container.samples import to_states
from ioc_gym.errors import InputError, positive_integer
from ioc_gym.model import Model, box_bounds
from ioc_gym.registry import make
from ioc_gym.wrappers.effects import check_spaces, view_of
from ioc_gym.wrappers.layers import base_env, is_vector, wrapped_twin

LONGEST_EPISODE = 200
RUNAWAY = 1e3  # times the size of the episode's first observation


def check_model(model: Model, env: Any, steps: int = 2000, rng: Seed = 0) -> ModelCheck:
    """Drive a copy of the environment at random, and report where the model's step departs."""
    env = make(env)
    if model.view or is_vector(env):
        check_spaces(env, view_of(env), model)
        env = base_env(env)
    env = wrapped_twin(env)
    low, high = box_bounds(env.action_space, "The environment's action space")
    if low.shape != model.action_low.shape:
        raise InputError(f"The environment takes {len(low)} actions, unlike {model}. Match them.")
    walk = _walk(env, low, high, positive_integer(steps, "steps"), np.random.default_rng(rng))
    before, actions, after, ended = zip(*walk, strict=True)
    states, following = (to_states(stack_observations(each), model) for each in (before, after))
    done, linked = (
        np.array(actions, float),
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
    if not np.allclose([low, high], [model.action_low, model.action_high]):
        warnings.append(f"The environment's actions lie in {env.action_space}, unlike the model's.")
    largest = np.abs(seen.errors).max(axis=0).tolist()
    return ModelCheck(dict(zip(model.state_names, largest, strict=True)), tuple(warnings))


def _walk(
    env: gym.Env[Any, Any], low: Array, high: Array, steps: int, rng: np.random.Generator
) -> Iterator[tuple[Any, Array, Any, bool]]:
    """Actions are held for a while and vary in size, so as to reach limits and walls."""
    centre = np.clip(0, low, high)
    reach = np.where(np.isfinite(high - low), high - low, 2)
    age, seed = LONGEST_EPISODE, int(rng.integers(2**31))
    env.reset(seed=seed)
    for _ in progress(range(steps), "Stepping"):
        if age >= LONGEST_EPISODE:
            observation, age, vigour = _copied(env.reset()[0]), 0, rng.choice([0.03, 0.3, 1, 1])
            limit = RUNAWAY * (1 + _size(env, observation))
        if not age or rng.random() < 0.05:
            target = centre + vigour * reach * rng.uniform(-1, 1, len(low))
        action = np.clip(target + 0.1 * vigour * reach * rng.normal(size=len(low)), low, high)
        action = action.astype(env.action_space.dtype)
        following, _, terminated, truncated, _ = env.step(action.copy())
        age = LONGEST_EPISODE if terminated or truncated else age + 1
        if not _size(env, following) < limit:
            age = LONGEST_EPISODE
            continue
        yield observation, action, (following := _copied(following)), bool(terminated)
        observation = following


def _copied(observation: Any) -> Any:
    return map_observations(lambda values: np.array(values, float), observation)


def _size(env: gym.Env[Any, Any], observation: Any) -> float:
    return float(np.abs(np.asarray(gym.spaces.flatten(env.observation_space, observation))).max())
