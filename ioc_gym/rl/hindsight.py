"""Hindsight experience replay, whose goals are swapped after the fact, on a recovered reward."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import torch

from ioc_gym.data.layouts.objects import from_unit_range
from ioc_gym.problem.memory import refuse_memory
from ioc_gym.rl.network import as_arrays
from ioc_gym.rl.rewards import Tracker


@contextlib.contextmanager
def in_hindsight(buffer: Any, tracker: Tracker) -> Iterator[None]:
    """Within this, a `HerReplayBuffer` gives the tracker's rewards for the goals that it samples.

    It asks the environment with the two goals alone, but a cost may need the whole step.
    """
    refuse_memory(tracker.reward.cost.model, "HerReplayBuffer", "Use the default replay buffer.")
    buffer.sample = _Sampler(_sample, buffer, tracker)
    try:
        yield
    finally:
        del buffer.sample


class _Sampler(partial[Any]):
    def __reduce__(self) -> tuple[Any, ...]:
        """A checkpoint gets the buffer's own method, and so neither the cost nor the model."""
        return getattr, (self.args[0], "sample")


def _sample(buffer: Any, tracker: Tracker, batch_size: int, env: Any = None) -> Any:
    """The buffer's own sample, with the tracker's rewards. `env` is any `VecNormalize`."""
    batch = type(buffer).sample(buffer, batch_size, env)
    before, after = as_arrays(batch.observations), as_arrays(batch.next_observations)
    if env:
        before, after = env.unnormalize_obs(before), env.unnormalize_obs(after)
    actions = from_unit_range(as_arrays(batch.actions), buffer.action_space)
    rewards = tracker.of_steps(before, actions, after, as_arrays(batch.dones).ravel())
    rewards = env.normalize_reward(rewards) if env else rewards
    return batch._replace(rewards=torch.as_tensor(rewards[:, None]).to(batch.rewards))
