"""Experts for the small systems that are not optimal for a cost in the learner's features."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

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


@dataclasses.dataclass(frozen=True)
class Setting:
    """What an expert is built from. `optimal` are episodes that show the system's scales."""

    cost: Cost
    optimal: Trajectory
    sizes: Sizes
    rng: np.random.Generator


class Expert(NamedTuple):
    cost: Cost  # the true one, by which every method is scored
    controllers: Callable[[Model], Controller] | None = None  # None if it is optimal for that


def short_horizon(setting: Setting) -> Expert:
    """MPC with the shortest horizon that is tolerable, and no terminal cost."""
    cost, starts = setting.cost, setting.optimal.states[0, :JUDGED]

    def total(episodes: Trajectory) -> float:
        return episodes.costs(cost)[:JUDGED].mean()

    def tolerable(horizon: int) -> bool:
        planner = RecedingHorizon(cost, horizon)
        tried = simulate(cost.model, planner, starts, setting.sizes.steps, setting.rng)
        return total(tried) - (best := total(setting.optimal)) <= (TOLERATED - 1) * abs(best)

    horizon = next(filter(tolerable, HORIZONS), HORIZONS[-1])
    return Expert(cost, lambda model: RecedingHorizon(cost.with_model(model), horizon))


def hidden_feature(setting: Setting) -> Expert:
    """The true cost also has the fourth power of the last state, which weighs as all the rest."""
    cost, episodes = setting.cost, setting.optimal
    values: Array = episodes.states[episodes.running][:, cost.model.n_states - 1]
    centre, spread = float(np.median(values)), float(values.std())
    size = np.sum(((values - centre) / spread) ** 4)
    hidden = {"(hidden)": f"(({cost.model.state_names[-1]} - {centre!r}) / {spread!r})**4"}
    weights = np.r_[cost.vector, abs(episodes.costs(cost).sum()) / size]
    return Expert(Cost(cost.model, {**cost.features, **hidden}, weights, cost.discount))


def rl(setting: Setting) -> Expert:
    """PPO on the true cost."""
    from ioc_gym.benchmarks.rl_expert import trained_by_ppo

    agent = trained_by_ppo(setting.cost, setting.optimal, setting.sizes, setting.rng)
    return Expert(setting.cost, lambda _: agent)


OPTIMAL = "optimal"
IMPERFECT = {expert.__name__: expert for expert in (short_horizon, hidden_feature, rl)}
