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


class Expert(NamedTuple):
    cost: Cost  # the true one, by which every method is scored
    controllers: Callable[[Model], Controller] | None = None  # None if it is optimal for that


def short_horizon(cost: Cost, optimal: Trajectory, sizes: Sizes, rng: Generator) -> Expert:
    """MPC with the shortest horizon that is tolerable, and no terminal cost."""
    starts, best = optimal.states[0, :JUDGED], optimal.costs(cost)[:JUDGED].mean()

    def tolerable(horizon: int) -> bool:
        tried = simulate(cost.model, RecedingHorizon(cost, horizon), starts, sizes.steps, rng)
        return tried.costs(cost).mean() - best <= (TOLERATED - 1) * abs(best)

    horizon = next(filter(tolerable, HORIZONS), HORIZONS[-1])
    return Expert(cost, lambda model: RecedingHorizon(cost.with_model(model), horizon))


def hidden_feature(cost: Cost, optimal: Trajectory, sizes: Sizes, rng: Generator) -> Expert:
    """The true cost also has the fourth power of the last state, which weighs as all the rest."""
    values: Array = optimal.states[optimal.running][:, cost.model.n_states - 1]
    centre, spread = float(np.median(values)), float(values.std())
    size = np.sum(((values - centre) / spread) ** 4)
    hidden = {"(hidden)": f"(({cost.model.state_names[-1]} - {centre!r}) / {spread!r})**4"}
    weights = np.r_[cost.vector, abs(optimal.costs(cost).sum()) / size]
    return Expert(Cost(cost.model, {**cost.features, **hidden}, weights, cost.discount))


def rl(cost: Cost, optimal: Trajectory, sizes: Sizes, rng: Generator) -> Expert:
    """PPO on the true cost."""
    from ioc_gym.benchmarks.rl_expert import trained_by_ppo

    agent = trained_by_ppo(cost, optimal, sizes, rng)
    return Expert(cost, lambda _: agent)


OPTIMAL = "optimal"
IMPERFECT = {expert.__name__: expert for expert in (short_horizon, hidden_feature, rl)}
