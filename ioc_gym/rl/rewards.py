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
from ioc_gym.memory import plain_of, with_previous
from ioc_gym.wrappers import check_spaces, refuse_altering_wrappers


@dataclasses.dataclass(frozen=True)
class Reward:
    """Minus the cost, plus V(x) - discount * V(x') if there is a potential V."""

    cost: Cost
    potential: Value | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.cost, Cost):
            raise TypeError(f"cost is a {type(self.cost).__name__}. Pass a Cost, such as fit.cost.")

    def __call__(
        self, observations: Any, actions: Array, following: Any, previous: Array | float = 0.0
    ) -> Array:
        """`previous` are the actions before these, which matter only to a cost that uses them."""
        model, plain = self.cost.model, plain_of(self.cost.model)
        seen = plain.to_state(observations)
        actions = self.applied(np.reshape(actions, (*seen.shape[:-1], model.n_actions)))
        states = with_previous(model, seen, previous)
        reward = -self.cost(states, actions)
        if self.potential is None:
            return reward
        # The model says what is terminal, since a wrapper's `done` also marks time limits.
        after = with_previous(model, plain.to_state(following), actions)
        ahead = self.cost.discount * self.potential(after) * ~model.is_terminal(after)
        return reward + self.potential(states) - ahead

    def applied(self, actions: Array) -> Array:
        return np.clip(actions, self.cost.model.action_low, self.cost.model.action_high)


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
        self._observation, self._previous = copy.deepcopy(observation), np.zeros(1)
        return observation, info

    def step(self, action: Array) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._observation is None:
            raise InputError("LearnedReward has seen no observation yet. Call reset() on it first.")
        observation, original, terminated, truncated, info = self.env.step(action)
        reward = float(self._reward(self._observation, action, observation, self._previous))
        self._observation = copy.deepcopy(observation)
        self._previous = self._reward.applied(np.ravel(action))
        return observation, reward, terminated, truncated, info | {"original_env_rew": original}
