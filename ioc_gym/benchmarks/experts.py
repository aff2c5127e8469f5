"""Experts for the small systems that are not optimal for a cost in the learner's features.

Each is built from a cost, and from `optimal` episodes that show the system's scales.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.tasks import Sizes
from ioc_gym.control.controllers.receding import RecedingHorizon
from ioc_gym.control.controllers.task import Controller
from ioc_gym.control.simulation import simulate
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model
from ioc_gym.problem.trajectory import Trajectory

HORIZONS = (2, 3, 4, 6, 8, 12, 16, 24, 32)
TOLERATED = 1.5  # times the optimal cost
JUDGED = 16  # episodes


class Demonstrator(NamedTuple):
    """Like `OptimalControl`, it makes controllers, and can be told of other dynamics."""

    model: Model
    controller_on: Callable[[Model], Controller]

    def on(self, model: Model) -> Demonstrator:
        return self._replace(model=model)

    def controller(self) -> Controller:
        return self.controller_on(self.model)


# The true cost, by which every method is scored, and who demonstrates, unless optimal for that.
Expert = tuple[Cost, Demonstrator | None]


def short_horizon(cost: Cost, optimal: Trajectory, sizes: Sizes, rng: Generator) -> Expert:
    """MPC with the shortest horizon that is tolerable, and no terminal cost."""
    starts, best = optimal.states[0, :JUDGED], optimal.costs(cost)[:JUDGED].mean()
    for horizon in HORIZONS:
        tried = simulate(cost.model, RecedingHorizon(cost, horizon), starts, sizes.steps, rng)
        if tried.costs(cost).mean() - best <= (TOLERATED - 1) * abs(best):
            break
    return cost, Demonstrator(cost.model, lambda m: RecedingHorizon(cost.with_model(m), horizon))


def hidden_feature(cost: Cost, optimal: Trajectory, sizes: Sizes, rng: Generator) -> Expert:
    """The true cost also has the fourth power of the last state, which weighs as all the rest."""
    values: Array = optimal.states[optimal.running][:, cost.model.n_states - 1]
    centre, spread = float(np.median(values)), float(values.std())
    size = np.sum(((values - centre) / spread) ** 4)
    hidden = {"(hidden)": f"(({cost.model.state_names[-1]} - {centre!r}) / {spread!r})**4"}
    weights = np.r_[cost.vector, abs(optimal.costs(cost).sum()) / size]
    return Cost(cost.model, {**cost.features, **hidden}, weights, cost.discount), None


def rl(cost: Cost, optimal: Trajectory, sizes: Sizes, rng: Generator) -> Expert:
    """PPO on the true cost."""
    from ioc_gym.benchmarks.rl_expert import trained_by_ppo

    agent = trained_by_ppo(cost, optimal, sizes, rng)
    return cost, Demonstrator(cost.model, lambda _: agent)


EXPERTS = {"optimal": None} | {each.__name__: each for each in (short_horizon, hidden_feature, rl)}
