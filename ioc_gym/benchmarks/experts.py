"""Experts for the small systems that are not optimal for a cost in the learner's features.

Each is built from a cost, and from `optimal` episodes that show the system's scales.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.random import Generator

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.tasks import Sizes
from ioc_gym.control.controllers.receding import RecedingHorizon
from ioc_gym.control.controllers.task import Controller
from ioc_gym.control.simulation import simulate
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.env import ModelEnv
from ioc_gym.problem.model import Model
from ioc_gym.problem.trajectory import Trajectory

# The true cost, by which every method is scored, and the policy, unless that is optimal for it.
Expert = tuple[Cost, Any]

HORIZONS = (2, 3, 4, 6, 8, 12, 16, 24, 32)
TOLERATED = 1.5  # times the optimal cost
JUDGED = 16  # episodes
PPO_STEPS = 10  # for each that SAC gets


@dataclasses.dataclass(frozen=True)
class ShortSighted:
    """MPC without a terminal cost. Like `OptimalControl`, it can be told of other dynamics."""

    cost: Cost
    horizon: int

    def on(self, model: Model) -> ShortSighted:
        return ShortSighted(self.cost.with_model(model), self.horizon)

    def controller(self) -> Controller:
        return RecedingHorizon(self.cost, self.horizon)


def short_horizon(cost: Cost, optimal: Trajectory, sizes: Sizes, rng: Generator) -> Expert:
    """MPC with the shortest horizon that is tolerable."""
    starts, best = optimal.states[0, :JUDGED], optimal.costs(cost)[:JUDGED].mean()
    for horizon in HORIZONS:
        tried = simulate(cost.model, RecedingHorizon(cost, horizon), starts, sizes.steps, rng)
        if tried.costs(cost).mean() - best <= (TOLERATED - 1) * abs(best):
            break
    return cost, ShortSighted(cost, horizon)


def hidden_feature(cost: Cost, optimal: Trajectory, sizes: Sizes, rng: Generator) -> Expert:
    """The true cost also has the fourth power of the last state, which weighs as all the rest."""
    values: Array = optimal.states[optimal.running][:, cost.model.n_states - 1]
    centre, spread = float(np.median(values)), float(values.std())
    size = np.sum(((values - centre) / spread) ** 4)
    hidden = {"(hidden)": f"(({cost.model.state_names[-1]} - {centre!r}) / {spread!r})**4"}
    weights = np.r_[cost.vector, abs(optimal.costs(cost).sum()) / size]
    return Cost(cost.model, {**cost.features, **hidden}, weights, cost.discount), None


def rl(cost: Cost, optimal: Trajectory, sizes: Sizes, rng: Generator) -> Expert:
    """A fresh agent on the true cost."""
    from ioc_gym.benchmarks.fresh import Schedule, fresh_agent

    env = ModelEnv(cost.model, cost, start=lambda rng: rng.choice(optimal.states[0]))
    schedule = Schedule(PPO_STEPS * sizes.rl_steps, sizes.steps, optimal.actions)
    return cost, fresh_agent(env, cost, schedule, rng)


EXPERTS = {"optimal": None} | {each.__name__: each for each in (short_horizon, hidden_feature, rl)}
