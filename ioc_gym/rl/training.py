"""Train a Stable-Baselines3 algorithm on a recovered reward."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, unwrap_vec_normalize

from ioc_gym._runtime import Array, chunks, progress
from ioc_gym.data.container.libraries import buffer_fields, buffer_rows, from_unit_range
from ioc_gym.data.container.observations import stack_observations, take_rows
from ioc_gym.errors import InputError
from ioc_gym.rl.rewards import Reward, Tally

ROWS_AT_ONCE = 2**14


def _passed_on(name: str) -> Any:
    return lambda self, *given, **keywords: getattr(self.venv, name)(*given, **keywords)


class VecLearnedReward(VecEnv):
    """No `VecEnvWrapper`, since `EvalCallback` pairs those off with its own environment's."""

    def __init__(self, venv: VecEnv, reward: Reward) -> None:
        self.venv, self.tally = venv, Tally(reward, venv)
        super().__init__(venv.num_envs, venv.observation_space, venv.action_space)

    close, seed, render, set_options = map(_passed_on, ("close", "seed", "render", "set_options"))
    get_attr, set_attr, get_images = map(_passed_on, ("get_attr", "set_attr", "get_images"))
    env_method, env_is_wrapped = map(_passed_on, ("env_method", "env_is_wrapped"))

    @property
    def unwrapped(self) -> VecEnv:
        return self.venv.unwrapped

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("venv"), name)

    def reset(self) -> Any:
        self.tally.start(observations := self.venv.reset())
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions
        self.venv.step_async(actions)

    def step_wait(self) -> Any:
        observations, _, dones, infos = self.venv.step_wait()
        following = stack_observations(
            [
                info["terminal_observation"] if dones[i] else take_rows(observations, i)
                for i, info in enumerate(infos)
            ]
        )
        rewards = self.tally.step(self._actions, following)
        self.tally.start(observations, fresh=dones)
        return observations, rewards.astype(np.float32), dones, infos


def environment_of(algorithm: BaseAlgorithm, venv: Any) -> VecEnv:
    """The algorithm's own, or else `venv`."""
    env = algorithm.get_env() or (
        DummyVecEnv([lambda: venv]) if isinstance(venv, gym.Env) else venv
    )
    if env is None:
        raise InputError("There is no environment to train in. Give one to rl_algo, or as venv=.")
    return env


@contextlib.contextmanager
def rewarded(algorithm: BaseAlgorithm, env: VecEnv, reward: Reward, stale: bool) -> Iterator[None]:
    """Within this, all that the algorithm learns from is the reward. `stale` says that its replay
    buffer may hold others."""
    # The reward goes beneath a VecNormalize, where observations are as the buffer stores them.
    normaliser = unwrap_vec_normalize(env)
    inner = VecLearnedReward(env if normaliser is None else normaliser.venv, reward)
    buffer: Any = getattr(algorithm, "replay_buffer", None)
    with contextlib.ExitStack() as undo:
        undo.callback(algorithm.set_env, env)
        if normaliser is not None:
            undo.callback(setattr, normaliser, "venv", inner.venv)
            normaliser.venv = inner
        if hasattr(buffer, "reward_fn"):  # imitation's, which would relabel with its own network
            undo.callback(setattr, algorithm, "replay_buffer", buffer)
            vars(algorithm)["replay_buffer"] = buffer = buffer.replay_buffer
        if buffer is not None and stale:
            _relabel(buffer, inner.tally)
        algorithm.set_env(inner if normaliser is None else env)
        yield


def _relabel(buffer: Any, tally: Tally) -> None:
    if not buffer.size():
        return
    fields, view = buffer_fields(buffer), tally.view
    actions = view.actions.inward(from_unit_range(fields["actions"], buffer.action_space))
    continued = np.r_[False, (np.diff(fields["env"]) == 0) & (fields["dones"][:-1, 0] == 0)]
    previous = np.roll(tally.reward.applied(actions), 1, axis=0) * continued[:, None]
    rewards = []
    for rows in progress(chunks(len(actions), ROWS_AT_ONCE), "Relabelling the buffer"):
        seen, following = (
            view.observations.inward(take_rows(fields[name], rows))
            for name in ("observations", "next_observations")
        )
        rewards.append(tally.reward(seen, actions[rows], following, previous[rows]))
    buffer.rewards[buffer_rows(buffer)] = np.concatenate(rewards).reshape(buffer.n_envs, -1).T
