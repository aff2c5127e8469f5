"""Judge a recovered reward by the fresh agent that it trains, and by its EPIC distance."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.coding import reachable
from ioc_gym.benchmarks.epic import Coverage, StateReward, distance
from ioc_gym.benchmarks.rewards import Payer, RewardBatch, cost_or_payer, payer_of
from ioc_gym.benchmarks.tasks import Condition
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import as_members

if TYPE_CHECKING:
    from ioc_gym.benchmarks.fresh import Schedule

Actor = Callable[[Any], Array]  # from a batch of observations to a batch of actions

RANDOM_ACTIONS = 1000


@dataclasses.dataclass(frozen=True)
class Retraining:
    """One environment and seed. Every agent in it has the same budget and the same luck.

    Attributes:
        plant: the system under a condition, in episodes of at most `length` steps.
        steps: for which an agent trains.
        shown: the demonstrations, of which an agent learns only how large actions get.
        truth: the true cost; None if that is the environment's own reward.
        aims: true rewards to compare with, by name, each with its demonstrations. The first is this
            environment's. There are none if it cannot be asked about any step that one likes.
    """

    plant: Callable[[Condition], gym.Env[Any, Any]]
    length: int
    steps: int
    model: Model
    shown: Samples
    truth: Cost | None
    aims: Mapping[str, tuple[StateReward, Samples]]
    rng: Callable[[str], np.random.Generator]

    def agents(self, reward: Any = None) -> Callable[[Condition], Actor]:
        """On a method's reward, or on the true one. Told of a shift, an agent trains under it."""
        from ioc_gym.benchmarks.fresh import fresh_agent

        pay = self.truth if reward is None else cost_or_payer(reward)

        @functools.cache
        def trained(under: Condition) -> Actor:
            return fresh_agent(self.plant(under), pay, self._course, self.rng("agent"))

        return lambda condition: trained(condition if condition.is_told else Condition())

    def distances(self, reward: Any) -> dict[str, float | None]:
        """From each of the `aims`."""
        if not self.aims:
            return {}
        if isinstance(pay := cost_or_payer(reward), Cost):
            pay = payer_of(pay, self.model)
        own = self._canonical(on_states(pay, self.model))
        return {name: distance(own, true) for name, true in self._true.items()}

    @functools.cached_property
    def _course(self) -> Schedule:
        from ioc_gym.benchmarks.fresh import Schedule

        shown = self.model.view.actions.outward(self.shown.actions)
        return Schedule(self.steps, self.length, shown)

    @functools.cached_property
    def _true(self) -> dict[str, Array]:
        return {name: self._canonical(reward) for name, (reward, _) in self.aims.items()}

    def _canonical(self, reward: StateReward) -> Array:
        with np.errstate(all="ignore"):
            return self._coverage.canonical(reward, self._course.discount)

    @functools.cached_property
    def _coverage(self) -> Coverage:
        rng, shown = self.rng("coverage"), [samples for _, samples in self.aims.values()]
        taken = np.vstack([each.actions for each in shown])
        actions = reachable(self.model.actions, taken).draw(RANDOM_ACTIONS, rng)
        return Coverage.of(self.model, shown, actions, rng)


def on_states(pay: Payer, model: Model) -> StateReward:
    def seen(states: Array) -> Any:
        return model.view.observations.outward(model.to_observation(states))

    def reward(states: Array, actions: Array, following: Array) -> Array:
        done = as_members(model.action_space, model.view.actions.outward(actions))
        return pay(RewardBatch(seen(states), done, seen(following), np.zeros(len(done), bool)))

    return reward


def reward_of(cost: Cost) -> StateReward:
    return lambda states, actions, _: -cost(states, actions)
