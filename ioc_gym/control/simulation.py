"""Closed-loop simulation of a batch of episodes, and demonstrations made by it."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ioc_gym._runtime import Array, Seed, chunks, progress
from ioc_gym._runtime.budget import exhausted
from ioc_gym.control.controllers.task import Controller, ControlTask
from ioc_gym.control.planner import HORIZON
from ioc_gym.control.selection import OptimalControl
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.terms import in_outer_terms
from ioc_gym.data.records.observations import stack_observations
from ioc_gym.data.records.steps import join
from ioc_gym.errors import InputError, positive_integer
from ioc_gym.models.envs.copying import fresh
from ioc_gym.models.envs.layers import base_env
from ioc_gym.models.registry import make, true_cost
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import Model
from ioc_gym.problem.model_vector import ModelVector
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import rollout

EPISODES_AT_ONCE = 4096


def simulate(
    model: Model,
    controller: Controller,
    starts: Array,
    steps: int,
    rng: np.random.Generator | None,
    disturbances: Array | None = None,
) -> Trajectory:
    """The noise depends on `rng` alone, so that two controllers can meet the same.

    Without an `rng` the noise is at its mean. `disturbances`, indexed (step, episode, coordinate),
    are added to the states on top of it. If the budget runs out, the episodes end there.
    """
    noise = model.noise.sample((steps, len(starts)), rng) if model.noise and rng else None
    vector = ModelVector(model, starts, noise, disturbances=disturbances, strict=False)

    def within_bounds(states: Array) -> Array:
        actions = np.clip(controller(states), model.action_low, model.action_high)
        return np.broadcast_to(actions, (len(states), model.n_actions))

    def affordable(step: int) -> bool:
        return not (step and exhausted()) or bool(vector.stopped.all())

    ticks = itertools.takewhile(affordable, progress(range(steps), "Simulating"))
    return rollout(vector, within_bounds, ticks)


def draw_starts(env: Any, model: Model, count: int, rng: np.random.Generator) -> Array:
    env = fresh(base_env(env))
    env.reset(seed=int(rng.integers(2**31)))
    return model.to_state(stack_observations([env.reset()[0] for _ in range(count)]))


def record(model: Model, episodes: Trajectory) -> Demonstrations:
    if (failures := episodes.failures).any():
        raise InputError(
            f"The expert diverged in {failures.sum()} of {len(failures)} episodes, so these are no "
            "demonstrations. Narrow the starts or take fewer steps."
        )
    copies, steps = np.nonzero(episodes.running.T)
    return Demonstrations(
        model.to_observation(episodes.states[steps, copies]),
        episodes.actions[steps, copies],
        episodes.lengths,
        model.to_observation(episodes.following[-1]),
    )


def demonstrate(env: Any, episodes: int = 64, steps: int = 4, rng: Seed = None) -> Demonstrations:
    """Episodes of the expert of an environment, or of an id, from its own start distribution.

    The expert is Riccati feedback where that is exact, value iteration on small systems with
    periodic or terminal states, and otherwise MPC with its cost's horizon, or else 64.
    """
    episodes, steps = positive_integer(episodes, "episodes"), positive_integer(steps, "steps")
    env, rng = make(env), np.random.default_rng(rng)
    cost = true_cost(env)
    starts = draw_starts(env, cost.model, episodes, rng)
    expert = OptimalControl(ControlTask(cost, starts, horizon=cost.horizon or HORIZON)).controller()
    parts = [
        record(cost.model, simulate(cost.model, expert, starts[part], steps, rng))
        for part in progress(chunks(episodes, EPISODES_AT_ONCE), "Demonstrating")
    ]
    return Demonstrations.of(in_outer_terms(join(parts), plain_of(cost.model).view))
