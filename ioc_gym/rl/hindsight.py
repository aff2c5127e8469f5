"""Hindsight experience replay, whose goals are swapped after the fact, on a recovered reward."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import torch

from ioc_gym.data.layouts.objects import from_unit_range
from ioc_gym.data.records.observations import map_observations
from ioc_gym.problem.memory import refuse_memory
from ioc_gym.rl.rewards import Tally


@contextlib.contextmanager
def in_hindsight(buffer: Any, tally: Tally) -> Iterator[None]:
    """Within this, a `HerReplayBuffer` gives the tally's rewards for the goals that it samples.

    It asks the environment with the two goals alone, but a cost may need the whole step.
    """
    refuse_memory(tally.reward.cost.model, "HerReplayBuffer", "Use the default replay buffer.")
    buffer.sample = _Sampler(_sample, buffer, tally)
    try:
        yield
    finally:
        del buffer.sample


class _Sampler(partial[Any]):
    def __reduce__(self) -> tuple[Any, ...]:
        """A checkpoint gets the buffer's own method, and so neither the cost nor the model."""
        return getattr, (self.args[0], "sample")


def _sample(buffer: Any, tally: Tally, batch_size: int, env: Any = None) -> Any:
    """`env` is a `VecNormalize`, if there is one."""
    batch = type(buffer).sample(buffer, batch_size, env)
    sides = []
    for tensors in (batch.observations, batch.next_observations):
        seen = map_observations(lambda tensor: tensor.cpu().numpy(), tensors)
        sides.append(tally.view.observations.inward(env.unnormalize_obs(seen) if env else seen))
    actions = from_unit_range(batch.actions.cpu().numpy(), buffer.action_space)
    ended = batch.dones.cpu().numpy().ravel()
    rewards = tally.reward(sides[0], tally.view.actions.inward(actions), sides[1], ended)
    rewards = env.normalize_reward(rewards) if env else rewards
    return batch._replace(rewards=torch.as_tensor(rewards[:, None]).to(batch.rewards))
