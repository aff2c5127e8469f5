"""What an environment pays for a step that it did not take itself."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import FLOAT32_RESULT, Array
from ioc_gym.data.records.observations import stack_observations
from ioc_gym.errors import InputError
from ioc_gym.models.registry import true_cost
from ioc_gym.models.robots.gymnasium_robot import is_robot, simulator_of
from ioc_gym.models.robots.simulator import quiet_if_loaded
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import as_members

EXAMPLES = 12  # steps, by which the attributes that hold an environment's state are known
StateReward = Callable[[Array, Array, Array], Array]  # of states, actions and next states
Setter = Callable[[Array], None]


def true_reward(env: Any, model: Model, truth: Cost | None = None) -> StateReward | None:
    """Minus the `truth`, or else the environment's reward; None if there is no way to ask that.

    Asking moves the environment, which must be reset before any other use.
    """
    if truth is not None:
        return reward_of(truth)
    base = env.unwrapped
    if has_goals(base) and hasattr(base, "compute_reward"):
        return _for_goals(base, model)
    if model.traits.finite is not None:
        return _from_table(base)
    if model.starts_anywhere and (put := _setter(base, model)) is not None:
        return _by_stepping(base, put)
    try:
        return reward_of(true_cost(env))
    except InputError:
        return None


def reward_of(cost: Cost) -> StateReward:
    return lambda states, actions, _: -cost(states, actions)


def has_goals(env: gym.Env[Any, Any]) -> bool:
    space = env.observation_space
    return isinstance(space, gym.spaces.Dict) and {"achieved_goal", "desired_goal"} <= set(space)


def _for_goals(env: Any, model: Model) -> StateReward:
    def reward(states: Array, actions: Array, following: Array) -> Array:
        seen = model.to_observation(following)
        pairs = zip(seen["achieved_goal"], seen["desired_goal"], strict=True)
        return np.array([env.compute_reward(*pair, {}) for pair in pairs], float)

    return reward


def _from_table(env: Any) -> StateReward | None:
    """The mean over next states, from toy text's `P` or seals' matrix."""
    if isinstance(listed := getattr(env, "P", None), Mapping | list):
        shape = env.observation_space.n, env.action_space.n
        means = [sum(p * r for p, _, r, _ in listed[x][a]) for x, a in np.ndindex(shape)]
        table = np.reshape(means, shape)
    elif (matrix := getattr(env, "reward_matrix", None)) is not None:
        kernel = env.transition_matrix
        table = (np.expand_dims(matrix, tuple(range(matrix.ndim, 3))) * kernel).sum(axis=2)
    else:
        return None
    return lambda states, actions, _: table[states[:, 0].astype(int), actions[:, 0].astype(int)]


def _by_stepping(env: Any, put: Setter) -> StateReward:
    def reward(states: Array, actions: Array, following: Array) -> Array:
        rewards, over = np.empty(len(states)), True
        with quiet_if_loaded():
            for row, action in enumerate(as_members(env.action_space, actions)):
                if over:
                    env.reset(seed=row)
                put(states[row])
                _, rewards[row], *ends, _ = env.step(action)
                over = any(ends)
        return rewards

    return reward


def _setter(env: Any, model: Model) -> Setter | None:
    if is_robot(type(env)):
        simulator = simulator_of(env)

        def pose(state: Array) -> None:
            positions, velocities, env.data.act[:] = simulator.unpack(state)
            env.set_state(positions, velocities)

        return pose
    if (slots := _slots(env, model)) is None:
        return None

    def put(state: Array) -> None:
        for (name, index), coordinate in slots.items():
            values = np.array(getattr(env, name), float)
            values.flat[index] = state[coordinate]
            setattr(env, name, values[()])

    return put


def _slots(env: Any, model: Model) -> dict[tuple[str, int], int] | None:
    """Which coordinate of the state is held by which entry of which attribute, in every example.

    It is None unless every coordinate is found.
    """
    rng, matches = np.random.default_rng(0), []
    for seed in range(EXAMPLES):
        env.reset(seed=seed)
        noise = rng.normal(size=model.n_actions)
        action = model.actions.jittered(model.actions.idle(1, rng), 1, noise, rng)[0]
        seen = env.step(as_members(env.action_space, action))[0]
        matches.append(set(_matches(env, model, model.to_state(stack_observations([seen]))[0])))
    slots = dict(sorted(set.intersection(*matches)))
    return slots if len(set(slots.values())) == model.n_states else None


def _matches(env: Any, model: Model, state: Array) -> Iterator[tuple[tuple[str, int], int]]:
    """The entries of small numeric attributes, each with a coordinate that it equals now."""
    for name, value in vars(env).items():
        entries = value.ravel() if isinstance(value, np.ndarray) else value
        entries = entries if isinstance(entries, list | tuple | np.ndarray) else [entries]
        if len(entries) <= 4 * len(state) and all(isinstance(e, numbers.Real) for e in entries):
            for index, entry in enumerate(map(float, entries)):
                gaps = np.abs(model.difference(state, np.full_like(state, entry)))
                for coordinate in np.flatnonzero(gaps <= FLOAT32_RESULT * (1 + abs(entry))):
                    yield (name, index), int(coordinate)
