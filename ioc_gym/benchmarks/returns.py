"""A policy's true returns, as the environment itself gives them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ioc_gym.benchmarks.products import Actor
from ioc_gym.data.records.observations import stack_observations
from ioc_gym.models.robots.simulator import quiet_if_loaded
from ioc_gym.problem.spaces import is_discrete


class Outcome(NamedTuple):
    total: float  # the return
    length: int


def play(
    envs: Sequence[gym.Env[Any, Any]], act: Actor, seeds: Iterable[int], steps: Iterable[int]
) -> list[Outcome]:
    """An episode in each environment, in step with the others, so that a policy sees batches.

    It lasts at most the `steps`, which are a range that may show progress.
    """
    seen = [env.reset(seed=int(seed))[0] for env, seed in zip(envs, seeds, strict=True)]
    outcomes, running = [Outcome(0.0, 0)] * len(envs), np.ones(len(envs), bool)
    space: Any = envs[0].action_space
    with quiet_if_loaded(), np.errstate(all="ignore"):
        for step in steps:
            actions = np.reshape(act(stack_observations(seen)), (len(envs), *space.shape))
            actions = actions if is_discrete(space) else actions.clip(space.low, space.high)
            for i in np.flatnonzero(running).tolist():
                action = actions[i] if space.shape else actions[i].item()
                seen[i], reward, *ends, _ = envs[i].step(action)
                outcomes[i] = Outcome(outcomes[i].total + float(reward), step + 1)
                running[i] = not any(ends)
            if not running.any():
                break
    return outcomes
