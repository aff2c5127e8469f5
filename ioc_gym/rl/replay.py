"""Keep a Stable-Baselines3 replay buffer true to the reward that is being learnt."""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from ioc_gym._runtime import chunks, progress
from ioc_gym.data.layouts.objects import buffer_fields, buffer_rows, from_unit_range
from ioc_gym.data.records.observations import leaves, take_rows
from ioc_gym.rl.hindsight import in_hindsight
from ioc_gym.rl.rewards import Reward, Tracker

ROWS_AT_ONCE = 2**14

# The reward that each buffer was left with, and how far it had been filled by then.
_LABELS: weakref.WeakKeyDictionary[Any, tuple[Reward, int, int]] = weakref.WeakKeyDictionary()


@contextlib.contextmanager
def relabelled(algorithm: Any, tracker: Tracker) -> Iterator[None]:
    """Within this, the algorithm's buffer serves only the tracker's rewards."""
    given = algorithm.replay_buffer
    # imitation's wraps the one that is filled, and would relabel with its own network.
    buffer = given.replay_buffer if hasattr(given, "reward_fn") else given
    if hasattr(buffer, "goal_selection_strategy"):
        with in_hindsight(buffer, tracker):
            yield
        return
    if buffer.size():
        _truncate(buffer)
        if _LABELS.get(buffer) != (tracker.reward, algorithm.num_timesteps, buffer.pos):
            _relabel(buffer, tracker)
    _LABELS.pop(buffer, None)
    algorithm.replay_buffer = buffer
    try:
        yield
    finally:
        algorithm.replay_buffer = given
    _LABELS[buffer] = tracker.reward, algorithm.num_timesteps, buffer.pos


def _truncate(buffer: Any) -> None:
    """Mark the running episodes as cut short, lest an n-step return reach across the reset."""
    if buffer.handle_timeout_termination:
        running = buffer.dones[last := buffer.pos - 1] == 0
        buffer.dones[last, running] = buffer.timeouts[last, running] = 1


def _relabel(buffer: Any, tracker: Tracker) -> None:
    """Give every stored step the tracker's reward."""
    fields = buffer_fields(buffer)
    actions = from_unit_range(fields["actions"], buffer.action_space)
    before, after = fields["observations"], fields["next_observations"]
    # A reset by hand leaves no mark but the jump in the observations.
    joined = (np.hstack(leaves(after))[:-1] == np.hstack(leaves(before))[1:]).all(axis=1)
    continued = joined & (np.diff(fields["env"]) == 0) & (fields["dones"][:-1, 0] == 0)
    applied = tracker.reward.applied(tracker.view.actions.inward(actions))
    previous = np.roll(applied, 1, axis=0) * np.r_[False, continued][:, None]
    ended = (buffer.dones * (1 - buffer.timeouts))[buffer_rows(buffer)].T.ravel() != 0
    rewards = []
    for rows in progress(chunks(len(actions), ROWS_AT_ONCE), "Relabelling the buffer"):
        steps = (take_rows(each, rows) for each in (before, actions, after, ended, previous))
        rewards.append(tracker.of_steps(*steps))
    buffer.rewards[buffer_rows(buffer)] = np.concatenate(rewards).reshape(buffer.n_envs, -1).T
