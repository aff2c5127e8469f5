"""A policy's true returns, as the environment itself gives them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.records.observations import stack_observations
from ioc_gym.models.robots.simulator import quiet_if_loaded
from ioc_gym.problem.spaces import is_discrete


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
    with quiet_if_loaded(), np.errstate(all="ignore"):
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
