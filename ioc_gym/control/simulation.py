"""Closed-loop simulation of a batch of episodes, and demonstrations made by it."""

from __future__ import annotations

import dataclasses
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
from ioc_gym.models.envs.layers import base_env
from ioc_gym.models.envs.twin import fresh
from ioc_gym.models.registry import make, true_cost
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import Model

EPISODES_AT_ONCE = 4096
DIVERGED = 1e12


@dataclasses.dataclass(frozen=True)
class Episodes:
    """Indexed (episode, step, coordinate). Past its length, an episode repeats its last state."""

    states: Array
    actions: Array
    lengths: Array
    diverged: Array

    @property
    def running(self) -> Array:
        return np.arange(self.actions.shape[1]) < self.lengths[:, None]

    def costs(self, cost: Cost) -> Array:
        """Each episode's undiscounted sum, which is infinite if it blew up."""
        with np.errstate(all="ignore"):
            totals = np.sum(cost(self.states[:, :-1], self.actions), axis=1, where=self.running)
        return np.where(self.diverged, np.inf, totals)

    def take(self, rows: Array | slice) -> Episodes:
        return Episodes(*(array[rows] for array in vars(self).values()))

    def up_to(self, limits: Array) -> Episodes:
        """Each episode, cut off after at most its number of steps."""
        lengths, steps = np.minimum(self.lengths, limits), min(limits.max(), self.actions.shape[1])
        times = np.minimum(np.arange(steps + 1), lengths[:, None])
        states = np.take_along_axis(self.states, times[..., None], axis=1)
        diverged = self.diverged & (self.lengths < limits)
        return Episodes(states, self.actions[:, :steps], lengths, diverged)


def simulate(
    model: Model,
    controller: Controller,
    starts: Array,
    steps: int,
    rng: np.random.Generator | None,
    gusts: Array | None = None,
) -> Episodes:
    """The noise depends on `rng` alone, so that two controllers can meet the same.

    Without an `rng` the noise is at its mean. `gusts`, indexed (step, episode, coordinate), are
    added to the states on top of it. If the budget runs out, the episodes end there.
    """
    count = len(starts)
    states = np.empty((count, steps + 1, model.n_states))
    actions = np.empty((count, steps, model.n_actions))
    noise = None if model.noise is None or rng is None else model.noise.sample((steps, count), rng)
    lengths, running, diverged = np.zeros(count, int), np.ones(count, bool), np.zeros(count, bool)
    states[:, 0] = starts
    for t in progress(range(steps), "Simulating"):
        x = states[:, t]
        actions[:, t] = np.clip(controller(x), model.action_low, model.action_high)
        with np.errstate(all="ignore"):
            following = model.step(x, actions[:, t], None if noise is None else noise[t])
            if gusts is not None:
                following = model.wrap(following + gusts[t])
        diverged |= running & ~(np.abs(following) < DIVERGED).all(axis=1)
        running &= ~diverged
        lengths += running
        states[:, t + 1] = np.where(running[:, None], following, x)
        running &= ~model.is_terminal(states[:, t + 1])
        if not running.any():
            states[:, t + 2 :], actions[:, t + 1 :] = states[:, t + 1, None], actions[:, t, None]
            break
        if exhausted():
            return Episodes(states[:, : t + 2], actions[:, : t + 1], lengths, diverged)
    return Episodes(states, actions, lengths, diverged)


def draw_starts(env: Any, model: Model, count: int, rng: np.random.Generator) -> Array:
    env = fresh(base_env(env))
    env.reset(seed=int(rng.integers(2**31)))
    return model.to_state(stack_observations([env.reset()[0] for _ in range(count)]))


def record(model: Model, episodes: Episodes) -> Demonstrations:
    if episodes.diverged.any():
        raise InputError(
            f"The expert diverged in {episodes.diverged.sum()} of {len(episodes.lengths)} "
            "episodes, so these are no demonstrations. Narrow the starts or take fewer steps."
        )
    running = episodes.running
    return Demonstrations(
        model.to_observation(episodes.states[:, :-1][running]),
        episodes.actions[running],
        episodes.lengths,
        model.to_observation(episodes.states[:, -1]),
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
