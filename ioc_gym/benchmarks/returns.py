"""True returns, as the environment itself gives them: of a policy, and of logged episodes."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.data.records.observations import stack_observations
from ioc_gym.errors import InputError
from ioc_gym.models.registry import true_cost
from ioc_gym.models.robots.engines import quiet
from ioc_gym.models.robots.gymnasium_robot import is_robot, simulator_of
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import is_discrete

EXAMPLES = 12  # steps, by which the attributes that hold an environment's state are known
Setter = Callable[[Array], None]


class Outcome(NamedTuple):
    total: float  # the return
    infos: list[dict[str, Any]]  # the environment's, a step each


def play(
    envs: Sequence[gym.Env[Any, Any]],
    act: Callable[[Any], Array],
    seeds: Iterable[int],
    steps: Iterable[int],
) -> list[Outcome]:
    """An episode in each environment, in step with the others, so that a policy sees batches.

    One more step is drawn from `steps` before each is taken, so they can show progress or film.
    """
    seen = [env.reset(seed=int(seed))[0] for env, seed in zip(envs, seeds, strict=True)]
    returns, running = np.zeros(len(envs)), np.ones(len(envs), bool)
    space: Any = envs[0].action_space
    infos: list[list[dict[str, Any]]] = [[] for _ in envs]
    with quiet() if is_robot(type(envs[0].unwrapped)) else np.errstate(all="ignore"):
        for _ in steps:
            actions = np.reshape(act(stack_observations(seen)), (len(envs), *space.shape))
            actions = actions if is_discrete(space) else actions.clip(space.low, space.high)
            for i in np.flatnonzero(running).tolist():
                action = actions[i] if space.shape else actions[i].item()
                seen[i], reward, *ends, info = envs[i].step(action)
                returns[i], running[i] = returns[i] + float(reward), not any(ends)
                infos[i].append(info)
            if not running.any():
                break
    return list(map(Outcome, returns.tolist(), infos))


def rewards_of(samples: Samples, env: gym.Env[Any, Any], model: Model) -> Array:
    """What the environment pays for each logged step, when it is put in that step's state."""
    if not model.starts_anywhere:
        raise InputError(
            "The demonstrations cannot be scored, since the environment can only be reset and "
            "stepped. Give register_model a model of it."
        )
    base, rewards = env.unwrapped, np.empty(len(samples))
    if (put := _setter(base, model)) is None:
        try:
            return -true_cost(env)(samples.states, samples.actions)
        except InputError as error:
            raise InputError(
                f"The demonstrations cannot be scored, since no attribute of {type(base).__name__} "
                "holds its state. Keep that in one, or give register_model the true weights."
            ) from error
    for row, (state, action) in enumerate(zip(samples.states, samples.actions, strict=True)):
        if not row or not samples.linked[row - 1]:
            base.reset(seed=row)
        put(state)
        rewards[row] = base.step(action)[1]
    return rewards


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
    """For each entry of an attribute that is always one of the state's coordinates, which."""
    rng, possible = np.random.default_rng(0), None
    for seed in range(EXAMPLES):
        env.reset(seed=seed)
        action = rng.normal(size=model.n_actions).clip(model.action_low, model.action_high)
        state = model.to_state(stack_observations([env.step(action)[0]]))[0]
        equal = {
            (name, index, int(coordinate))
            for name, values in vars(env).items()
            for index, value in enumerate(_numbers(values, most=4 * len(state)))
            for coordinate in np.flatnonzero(
                np.abs(model.difference(state, np.full_like(state, value)))
                <= 1e-5 * (1 + abs(value))
            )
        }
        possible = equal if possible is None else possible & equal
    slots = {(name, index): coordinate for name, index, coordinate in sorted(possible or ())}
    return slots if len(set(slots.values())) == model.n_states else None


def _numbers(value: Any, most: int) -> list[float]:
    entries = list(value.flat[: most + 1]) if isinstance(value, np.ndarray) else value
    entries = entries if isinstance(entries, list | tuple) else [entries]
    usable = len(entries) <= most and all(isinstance(each, numbers.Real) for each in entries)
    return list(map(float, entries)) if usable else []
