"""Train a Stable-Baselines3 algorithm on a recovered reward."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, unwrap_vec_normalize

from ioc_gym._runtime import Array
from ioc_gym.data.records.observations import stack_observations, take_rows
from ioc_gym.errors import InputError, optional_import
from ioc_gym.models.envs.layers import layers
from ioc_gym.rl.replay import relabelled
from ioc_gym.rl.rewards import Reward, Tracker


def _passed_on(name: str) -> Any:
    return lambda self, *given, **keywords: getattr(self.venv, name)(*given, **keywords)


class VecLearnedReward(VecEnv):
    """`LearnedReward` for a `VecEnv`.

    It is no `VecEnvWrapper`, since `EvalCallback` pairs those off with its own environment's.
    """

    def __init__(self, venv: VecEnv, reward: Reward) -> None:
        self.venv, self.tracker = venv, Tracker(reward, venv)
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
        self.tracker.start(observations := self.venv.reset())
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = np.array(actions)  # A wrapper may change them in place.
        self.venv.step_async(actions)

    def step_wait(self) -> Any:
        observations, own, dones, infos = self.venv.step_wait()
        for info, reward in zip(infos, own, strict=True):
            info.setdefault("original_env_rew", reward)
        rewards = self.tracker.step(self._actions, *arrivals(observations, dones, infos))
        self.tracker.start(observations, fresh=dones)
        return observations, rewards.astype(np.float32), dones, infos


def arrivals(seen: Any, dones: Array, infos: list[dict[str, Any]]) -> tuple[Any, Array]:
    """From a `VecEnv`'s step, the observations before any reset, and which of them are terminal."""
    following, ended = [take_rows(seen, row) for row in range(len(dones))], np.array(dones)
    for row in np.flatnonzero(dones):
        following[row] = infos[row]["terminal_observation"]
        ended[row] = not infos[row].get("TimeLimit.truncated")
    return stack_observations(following), ended


def statistics(
    policy: Any, venv: Any, reward: Reward | None, episodes: int, rng: np.random.Generator
) -> Any:
    """imitation's statistics of some episodes, under this reward or else the environment's own."""
    rollout = optional_import("imitation.data.rollout", "imitation", "test_policy")
    env = _vectorised(venv) if reward is None else VecLearnedReward(_vectorised(venv), reward)
    until = rollout.make_min_episodes(episodes)
    return rollout.rollout_stats(rollout.generate_trajectories(policy, env, until, rng))


def _vectorised(env: Any) -> Any:
    return DummyVecEnv([lambda: env]) if isinstance(env, gym.Env) else env


@contextlib.contextmanager
def rewarded(algorithm: BaseAlgorithm, venv: Any, reward: Reward) -> Iterator[None]:
    """Within this, all that the algorithm learns from is the reward.

    `venv` serves if it has no environment of its own.
    """
    if (env := algorithm.get_env() or _vectorised(venv)) is None:
        raise InputError("There is no environment to train in. Give one to rl_algo, or as venv=.")
    # The reward goes beneath a VecNormalize, where observations are as the buffer stores them.
    normaliser = unwrap_vec_normalize(env)
    inner = VecLearnedReward(env if normaliser is None else normaliser.venv, reward)
    with contextlib.ExitStack() as undo:
        undo.callback(algorithm.set_env, env)
        if normaliser is not None:
            undo.callback(setattr, normaliser, "venv", inner.venv)
            normaliser.venv = inner
            for layer in itertools.takewhile(lambda layer: layer is not normaliser, layers(env)):
                if "reward_fn" in vars(layer):  # imitation's, which would overwrite the reward
                    undo.callback(setattr, layer, "reward_fn", layer.reward_fn)
                    layer.reward_fn = lambda *_: normaliser.normalize_reward(normaliser.old_reward)
        if getattr(algorithm, "replay_buffer", None) is not None:
            undo.enter_context(relabelled(algorithm, inner.tracker))
        algorithm.set_env(inner if normaliser is None else env)
        yield
