"""Judge a recovered reward by the fresh agent that it trains, and by its EPIC distance."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.epic import TrueRewards, canonical, coverage_of, distance
from ioc_gym.benchmarks.fresh import Schedule, fresh_agent
from ioc_gym.benchmarks.products import Actor, RewardFn, rewarding
from ioc_gym.benchmarks.shifts import NO_SHIFT, Condition
from ioc_gym.benchmarks.truth import StateReward
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import as_members
from ioc_gym.rl.rewards import Reward


@dataclasses.dataclass(frozen=True)
class Retraining:
    """One environment and seed. Every agent in it has the same budget and the same luck.

    Attributes:
        env: the system under a condition.
        truth: the true cost; None if that is the environment's own reward.
        aims: true rewards to compare with. The first is this environment's. There are none if it
            cannot be asked about any step that one likes.
    """

    env: Callable[[Condition], gym.Env[Any, Any]]
    course: Schedule
    model: Model
    truth: Cost | None
    aims: TrueRewards
    rng: Callable[[str], np.random.Generator]

    def agents(self, reward: Any = None) -> Callable[[Condition], Actor]:
        """On a method's reward, or on the true one. Told of a shift, an agent trains under it."""
        pay = self.truth if reward is None else rewarding(reward)

        @functools.cache
        def trained(under: Condition) -> Actor:
            return fresh_agent(self.env(under), pay, self.course, self.rng("agent"))

        return lambda condition: trained(condition if condition.is_told else NO_SHIFT)

    def distances(self, reward: Any) -> dict[str, float | None]:
        """From each of the `aims`."""
        if not self.aims:
            return {}
        shown = [samples for _, samples in self.aims.values()]
        steps = coverage_of(self.model, shown, self.rng("coverage"))
        unshaped = functools.partial(canonical, steps=steps, discount=self.course.discount)
        own = unshaped(_on_states(rewarding(reward), self.model))
        return {name: distance(own, unshaped(true)) for name, (true, _) in self.aims.items()}


def _on_states(reward: Cost | RewardFn, model: Model) -> StateReward:
    def paid(states: Array, actions: Array, following: Array) -> Array:
        seen, after = map(model.to_observation, (states, following))
        ended = np.zeros(len(states), bool)
        if isinstance(reward, Cost):  # Each action is taken to repeat the one before.
            return Reward(reward)(seen, actions, after, ended, actions)
        seen, after = map(model.view.observations.outward, (seen, after))
        done = as_members(model.action_space, model.view.actions.outward(actions))
        return reward(seen, done, after, ended)

    return paid
