"""Train a Stable-Baselines3 algorithm on a recovered reward."""

from __future__ import annotations

import copy
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecEnv,
    VecEnvWrapper,
    unwrap_vec_normalize,
)

from ioc_gym._runtime import Array
from ioc_gym.data.container.observations import stack_observations, take_rows
from ioc_gym.errors import InputError
from ioc_gym.rl.rewards import Reward
from ioc_gym.wrappers import check_spaces, refuse_altering_wrappers


class VecLearnedReward(VecEnvWrapper):
    def __init__(self, venv: VecEnv, reward: Reward) -> None:
        refuse_altering_wrappers(venv)
        check_spaces(venv, reward.cost.model)
        super().__init__(venv)
        self._reward, self._previous = reward, np.zeros(1)

    def reset(self) -> Any:
        self._observations, self._previous = self.venv.reset(), np.zeros(1)
        return copy.deepcopy(self._observations)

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
        rewards = self._reward(self._observations, self._actions, following, self._previous)
        self._previous = self._reward.applied(self._actions) * ~dones[:, None]
        self._observations = copy.deepcopy(observations)
        return observations, rewards.astype(np.float32), dones, infos


def train_on(
    algorithm: BaseAlgorithm, venv: Any, reward: Reward, steps: int, **keywords: Any
) -> None:
    """Train in the algorithm's own environment, or else in `venv`, and leave both as they were."""
    original = algorithm.get_env()
    env = original or (DummyVecEnv([lambda: venv]) if isinstance(venv, gym.Env) else venv)
    if env is None:
        raise InputError("There is no environment to train in. Give one to rl_algo, or as venv=.")
    # The reward goes beneath a VecNormalize, where observations are still raw.
    normaliser = unwrap_vec_normalize(env)
    rewarded = VecLearnedReward(env if normaliser is None else normaliser.venv, reward)
    try:
        if normaliser is not None:
            normaliser.venv = rewarded
        algorithm.set_env(rewarded if normaliser is None else env)
        keywords.setdefault("reset_num_timesteps", False)
        algorithm.learn(steps, **keywords)
    finally:
        if normaliser is not None:
            normaliser.venv = rewarded.venv
        algorithm.set_env(env)
