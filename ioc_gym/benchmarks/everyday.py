"""The everyday systems, which bring no features: their experts, and what a score of 0 is."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.experts import Demonstrator
from ioc_gym.benchmarks.methods import CONSTANT, DEMONSTRATOR, EXPERT
from ioc_gym.benchmarks.simulation import Simulation, stream
from ioc_gym.benchmarks.tasks import Sizes
from ioc_gym.control.controllers.task import Controller
from ioc_gym.control.sampling.agent import Agent, trained
from ioc_gym.control.sampling.scale import Scale
from ioc_gym.control.simulation import simulate
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.env import ModelEnv
from ioc_gym.problem.model import Model

SYSTEMS = (
    *("PeakShaving", "Reactor", "Lane", "Depot", "Glucose", "Fishery", "Escort", "Ferry"),
    *("Irrigation", "Crane", "ColdStore", "Reservoir"),
)
EXPERT_STEPS = 30  # of our own PPO, for each of `Sizes.rl_steps`
TICKS, TICKS_OF_SEVERAL = 21, 7  # the constants that are tried: of a lone action, and of others


class EverydaySimulation(Simulation):
    """The seed also draws the true cost. Told of a change, the expert trains again from nothing."""

    def __init__(self, system: str, sizes: Sizes, seed: int) -> None:
        super().__init__(functools.partial(_plant, system, seed), "rl", sizes, seed)

    def env(self, factor: float) -> ModelEnv:
        env = super().env(factor)
        env.features = "auto"
        return env

    def _unweighted(self, cost: Cost) -> Cost:
        """The true terms would give the answer away."""
        return Cost(cost.model, {"nothing": "0"}, [0], cost.discount)

    def _cast(self, cost: Cost, kind: str) -> tuple[Cost, dict[str, Any]]:
        starts, sizes, seed = self._starts, self._sizes, self._seed

        @functools.cache
        def expert(model: Model) -> Controller:
            steps = EXPERT_STEPS * sizes.rl_steps
            return ppo_on(cost.with_model(model), starts, steps, stream(seed, "expert"))

        @functools.cache
        def constant(model: Model) -> Controller:
            def mean_cost(controller: Controller) -> float:
                episodes = simulate(model, controller, starts, sizes.steps, stream(seed, "noise"))
                return float(episodes.costs(cost).mean())

            return best_constant(model, mean_cost)

        makers = {EXPERT: expert, DEMONSTRATOR: expert, CONSTANT: constant}
        return cost, {name: Demonstrator(cost.model, make) for name, make in makers.items()}


def ppo_on(cost: Cost, starts: Array, steps: float, rng: np.random.Generator) -> Controller:
    """Our own PPO from nothing, which knows the cost, its model, and where episodes start."""
    model = cost.model
    scale = Scale.around(model, starts, np.zeros((len(starts), model.n_actions)), hidden=[])
    fresh = Agent.fresh(model, scale.spanning(model.actions), rng)
    return functools.partial(trained(fresh, cost, starts, steps, rng).act, model)


def best_constant(model: Model, mean_cost: Callable[[Controller], float]) -> Controller:
    """Of the controllers that always take one action, from a grid within its bounds."""
    count = TICKS if model.n_actions == 1 else TICKS_OF_SEVERAL
    ticks = np.linspace(model.action_low, model.action_high, count)
    actions = model.labels.all if model.labels else itertools.product(*ticks.T)
    return min((functools.partial(_always, action) for action in actions), key=mean_cost)


def _always(action: Any, states: Array) -> Array:
    return np.tile(action, (len(states), 1))


def _plant(system: str, aim: int, factor: float) -> gym.Env[Any, Any]:
    """As a `Task`, but any factor other than 1 gives the system's one changed plant."""
    return gym.make(f"ioc_gym/{system}-v0", aim=aim, changed=factor != 1)
