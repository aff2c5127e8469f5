"""A cost as a reward, for Gymnasium."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.bellman import Value
from ioc_gym.data.records.observations import join_observations, stack_observations
from ioc_gym.errors import InputError
from ioc_gym.models.envs.effects import check_spaces, view_of
from ioc_gym.models.registry import on_table_of
from ioc_gym.problem.cost import Cost, checked_cost, pays_on_arrival
from ioc_gym.problem.memory import plain_of, with_previous
from ioc_gym.problem.spaces import as_row
from ioc_gym.problem.states import states_of

HINDSIGHT = "ioc_gym_step"  # the key of `info` under which a goal environment's step is kept


@dataclasses.dataclass(frozen=True)
class Reward:
    """Minus the cost, plus V(x) - discount * V(x') if there is a potential V.

    The step that ends an episode also pays for the cost's `ending`. Nothing is earned in a terminal
    state, though a wrapper may keep the episode going.
    """

    cost: Cost
    potential: Value | None = None

    def __post_init__(self) -> None:
        checked_cost(self.cost)

    def __call__(
        self, seen: Any, actions: Array, following: Any, done: Array, previous: Array | float = 0.0
    ) -> Array:
        """The reward of each step from the observations `seen` to those `following`.

        `previous` are the actions before these, which matter only to a cost that uses them.
        `done` may also mark time limits, so it counts only if the model cannot tell an ending.
        """
        plain = plain_of(self.cost.model)
        x = plain.to_state(seen)
        return np.where(plain.is_terminal(x), 0, self.earned(x, actions, following, done, previous))

    def earned(
        self, x: Array, actions: Array, following: Any, done: Array, previous: Array | float
    ) -> Array:
        """The same from the plain model's states `x`, of which none may be terminal."""
        model, plain = self.cost.model, plain_of(self.cost.model)
        actions = self.applied(np.reshape(actions, (*x.shape[:-1], model.n_actions)))
        states = with_previous(model, x, previous)
        reward = -self.cost(states, actions)
        if self.potential is not None or self.cost.ending is not None or pays_on_arrival(self.cost):
            after, ends = states_of(plain).arrival(plain.to_state(following), done)
            after = with_previous(model, after, actions)
            reward = reward - self.cost.on_arrival(after)
        if (ending := self.cost.ending) is not None:
            reward = reward + ends * ending.steps * (reward - ending.level)
        if self.potential is not None:
            ahead = self.cost.discount * self.potential(after) * ~ends
            reward = reward + self.potential(states) - ahead
        return np.asarray(reward)

    def applied(self, actions: Array) -> Array:
        """The actions within their bounds, which are those that are paid for."""
        return np.clip(actions, self.cost.model.action_low, self.cost.model.action_high)


class Tracker:
    """The rewards of a batch of running episodes, as they are seen through an environment."""

    def __init__(self, reward: Reward, env: Any) -> None:
        cost = on_table_of(env, reward.cost)
        self.reward = reward if cost is reward.cost else Reward(cost, reward.potential)
        self.view = view_of(env, cost.model)
        check_spaces(env, self.view, reward.cost.model)
        self.observations: Any = None
        self._previous, self._ended = np.zeros(1), np.zeros(1, bool)

    def start(self, observations: Any, fresh: Array | bool = True) -> None:
        """Note the observations from which the next step starts, of which `fresh` follow resets."""
        self.observations = copy.deepcopy(self.view.observations.inward(observations))
        going_on = np.logical_not(fresh)
        self._previous = np.where(going_on[..., None], self._previous, 0)
        self._ended = self._ended & going_on

    def step(self, actions: Array, following: Any, ended: Array) -> Array:
        """The rewards of the steps from the noted observations, in the environment's terms."""
        if self.observations is None:
            raise InputError("The reward has seen no observation yet. Call reset() first.")
        model, before = plain_of(self.reward.cost.model), self.observations
        actions = self.view.actions.inward(np.reshape(actions, (-1, model.n_actions)))
        following = self.view.observations.inward(following)
        x = model.to_state(before)
        rewards = self.reward.earned(x, actions, following, ended, self._previous)
        self._previous = self.reward.applied(actions.reshape(len(x), -1))
        if model.terminates:
            # An absorbing wrapper may go on showing an observation of its own, which never moves.
            stays = self._ended.any() and (x == model.to_state(following)).all(axis=1)
            self._ended = model.is_terminal(x) | (self._ended & stays)
        return np.where(self._ended, 0.0, rewards)

    def of_steps(
        self, before: Any, actions: Array, after: Any, ended: Array, previous: Array | float = 0.0
    ) -> Array:
        """The rewards of any stored steps. Only the `previous` actions are in the model's terms."""
        seen, following = map(self.view.observations.inward, (before, after))
        return self.reward(seen, self.view.actions.inward(actions), following, ended, previous)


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
        self._tracker = Tracker(Reward(cost, potential), env)
        gym.utils.RecordConstructorArgs.__init__(
            self, cost=cost, potential=potential, _disable_deepcopy=True
        )
        super().__init__(env)
        self._over = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None, **keywords: Any
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options, **keywords)
        self._tracker.start(stack_observations([observation]))
        self._over = False
        return observation, info

    def step(self, action: Array) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        given = as_row(action)  # A wrapper may change it in place.
        observation, original, terminated, truncated, info = self.env.step(action)
        # A step after the last that ends nothing and pays nothing was spent on a reset.
        over, was_over = terminated or truncated, self._over
        restarted = was_over and not over and original == 0
        fresh = "final_observation" in info  # Gymnasium 0 resets in the same step.
        self._over, fresh = over and not fresh, fresh or restarted
        # Its note of the last observation has not passed through the wrappers further out.
        notes = {} if self._tracker.view.observations else info
        following = stack_observations([notes.get("final_observation", observation)])
        if isinstance(observation, Mapping) and "desired_goal" in observation:
            info = info | {HINDSIGHT: (self._tracker.observations, given, following, terminated)}
        ended = np.array([terminated])
        reward = 0.0 if restarted else float(self._tracker.step(given, following, ended)[0])
        self._tracker.start(stack_observations([observation]), fresh)
        return observation, reward, terminated, truncated, info | {"original_env_rew": original}

    def compute_reward(self, achieved_goal: Any, desired_goal: Any, info: Any) -> Any:
        """For hindsight: the rewards of the steps with these `info`s, had they had these goals."""
        infos, view = [info] if isinstance(info, Mapping) else list(info), self._tracker.view
        if not all(HINDSIGHT in each for each in infos):
            raise InputError(
                "The recovered cost needs the whole of a step, which LearnedReward keeps in its "
                "info. Pass replay_buffer_kwargs={'copy_info_dict': True}, or use train_policy."
            )
        before, actions, following, ended = zip(*(each[HINDSIGHT] for each in infos), strict=True)
        goals = {"desired_goal": np.reshape(desired_goal, (len(infos), -1))}
        seen = view.observations.outward(join_observations(before)) | goals
        after, done = join_observations(following) | goals, np.reshape(actions, (len(infos), -1))
        rewards = self._tracker.of_steps(seen, done, after, np.array(ended))
        return rewards[0] if isinstance(info, Mapping) else rewards
