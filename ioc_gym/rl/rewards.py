"""A cost as a reward, for Gymnasium."""

from __future__ import annotations

import copy
import dataclasses
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.bellman import Value
from ioc_gym.cost import Cost
from ioc_gym.errors import InputError
from ioc_gym.wrappers import check_spaces, refuse_altering_wrappers


@dataclasses.dataclass(frozen=True)
class Reward:
    """Minus the cost, plus V(x) - discount * V(x') if there is a potential V."""

    cost: Cost
    potential: Value | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.cost, Cost):
            raise TypeError(f"cost is a {type(self.cost).__name__}. Pass a Cost, such as fit.cost.")

    def __call__(self, observations: Any, actions: Array, following: Any) -> Array:
        model = self.cost.model
        states = model.to_state(observations)
        actions = np.reshape(actions, (*states.shape[:-1], model.n_actions))
        reward = -self.cost(states, np.clip(actions, model.action_low, model.action_high))
        if self.potential is None:
            return reward
        # The model says what is terminal, since a wrapper's `done` also marks time limits.
        after = model.to_state(following)
        ahead = self.cost.discount * self.potential(after) * ~model.is_terminal(after)
        return reward + self.potential(states) - ahead


class LearnedReward(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Reward is minus the cost; the environment's own is kept in `info["original_env_rew"]`.

    `potential=fit.value` adds shaping, which leaves the optimal policy as it is.
    """

    def __init__(self, env: gym.Env[Any, Any], cost: Cost, potential: Value | None = None) -> None:
        if not isinstance(env, gym.Env):
            raise TypeError(
                f"LearnedReward wraps one Gymnasium Env, not a {type(env).__name__}. Wrap each "
                "copy, as with make_vec_env(..., wrapper_class=), or use learner.train_policy."
            )
        self._reward, self._observation = Reward(cost, potential), None
        refuse_altering_wrappers(env)
        check_spaces(env, cost.model)
        gym.utils.RecordConstructorArgs.__init__(
            self, cost=cost, potential=potential, _disable_deepcopy=True
        )
        super().__init__(env)

    def reset(self, **keywords: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**keywords)
        self._observation = copy.deepcopy(observation)
        return observation, info

    def step(self, action: Array) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._observation is None:
            raise InputError("LearnedReward has seen no observation yet. Call reset() on it first.")
        observation, original, terminated, truncated, info = self.env.step(action)
        reward = float(self._reward(self._observation, action, observation))
        self._observation = copy.deepcopy(observation)
        return observation, reward, terminated, truncated, info | {"original_env_rew": original}
