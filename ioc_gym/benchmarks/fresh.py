"""A fresh agent: it starts from nothing, only resets and steps, and sees one reward."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array, one_blas_thread, progress
from ioc_gym.benchmarks.coding import encoded, within_reach
from ioc_gym.benchmarks.fleets import COPIES, Fleet
from ioc_gym.control.sampling.arena import SANE, Steps, diverged
from ioc_gym.control.sampling.exploration import exploration_for
from ioc_gym.control.sampling.optimiser import STEPS, Optimiser, untrained
from ioc_gym.control.sampling.scale import Scale
from ioc_gym.estimators.game.players import BOLDNESS, FIRST_NOISE, LAST_NOISE, STIFFNESS
from ioc_gym.models.robots.simulator import quiet_if_loaded
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import as_members

FORESIGHT = 100  # steps, unless an episode is shorter
EPISODE = 500  # steps; longer ones are cut at random, so that the copies are out of step
FORGETTING = 0.02  # of the running scales, each round


class Transitions(NamedTuple):
    """A batch, as the environment shows it. The first four are those of imitation's rewards."""

    observations: Any
    actions: Array
    following: Any
    ended: Array
    previous: Array  # the actions before these


Payer = Callable[[Transitions], Array]  # the rewards
Actor = Callable[[Any], Array]  # from a batch of observations to a batch of actions


class Course(NamedTuple):
    """So many `steps`, in episodes of at most `length`, with actions about as large as `shown`."""

    steps: int
    length: int
    shown: Array

    @property
    def discount(self) -> float:
        return 1 - 1 / min(FORESIGHT, self.length)


class PaidArena:
    """Keeps the `rewards` of its steps, which are the fleet's own unless there is a `pay`."""

    def __init__(
        self, fleet: Fleet, pay: Payer | None, length: float, rng: np.random.Generator
    ) -> None:
        self.fleet, self.pay, self.length, self.rng = fleet, pay, length, rng
        self.rewards: list[Array] = []
        self._ages = np.zeros(COPIES, int)
        self._previous = np.zeros((COPIES, *fleet.action_space.shape))
        self._look()

    def step(self, actions: Array) -> Steps:
        fleet = self.fleet
        before, states, members = self._seen, self.states, as_members(fleet.action_space, actions)
        rewards, ended, truncated = fleet.step(members)
        self._look()
        if self.pay is not None:
            rewards = self.pay(Transitions(before, members, self._seen, ended, self._previous))
        self.rewards.append(np.reshape(rewards, COPIES))

        failed = diverged(self.states)
        following = np.where(failed[:, None], states, self.states)
        self._ages, self._previous = self._ages + 1, members.astype(float)
        cut = (self.length > EPISODE) & (self.rng.random(COPIES) < 1 / EPISODE)
        over = ended | truncated | failed | cut | (self._ages >= self.length)
        if over.any():
            fleet.restart(np.flatnonzero(over))
            self._ages[over] = self._previous[over] = 0
            self._look()
        return Steps(states, actions, following, ended, failed, over)

    def _look(self) -> None:
        self._seen = self.fleet.observations
        self.states = encoded(self.fleet.observation_space, self._seen)


@dataclasses.dataclass(frozen=True)
class Paid:
    """The objective of one round, whose rewards are known. An ending earns nothing more."""

    rewards: Array
    usual: float
    unit: float
    discount: float

    def __call__(self, states: Array, actions: Array, next_inputs: Array) -> Array:
        return (self.usual - self.rewards) / self.unit

    def ahead(self, estimates: Array, losses: Array, ended: Array, failed: Array) -> Array:
        return np.where(ended, self.usual / self.unit, estimates)


class Bookkeeper:
    """Keeps the inputs and the rewards at about unit size, while the agent finds new ground."""

    def __init__(self, model: Model, discount: float) -> None:
        middle = (model.action_low + model.action_high) / 2
        zeros = np.zeros(model.n_states)
        self.scale = Scale(
            np.r_[zeros, middle], np.r_[zeros + 1, model.action_high - middle], zeros
        )
        self._moments, self._rounds = np.zeros((2, model.n_states)), 0
        self.paid = Paid(zeros, 0.0, 1.0, discount)

    def note(self, steps: Steps, rewards: Array) -> None:
        self._rounds += 1
        rate, states = max(1 / self._rounds, FORGETTING), np.concatenate(steps.states)
        self._moments += rate * (np.mean([states, states**2], axis=1) - self._moments)
        mean, spread = self._moments[0], np.sqrt(np.abs(self._moments[1] - self._moments[0] ** 2))
        self.scale.mean[: len(mean)] = mean
        self.scale.spread[: len(mean)] = np.where(spread > 1e-6 * np.abs(mean), spread, 1)

        rewards, last = np.nan_to_num(rewards, nan=-SANE).clip(-SANE, SANE), self.paid
        usual = last.usual if self._rounds > 1 else float(rewards.mean())
        at_stake = abs(usual) * min(steps.ended.mean() / (1 - last.discount), 1)
        unit = float(np.abs(rewards - usual).mean() + at_stake) or last.unit
        self.paid = Paid(rewards, usual, last.unit + rate * (unit - last.unit), last.discount)


@one_blas_thread()
def fresh_agent(fleet: Fleet, pay: Payer | None, course: Course, rng: np.random.Generator) -> Actor:
    """Train by PPO on `pay`, or without that on the fleet's own reward."""
    seen, done = fleet.observation_space, fleet.action_space
    with quiet_if_loaded(), np.errstate(all="ignore"):
        arena = PaidArena(fleet, pay, course.length, rng)
        rows = gym.spaces.Box(-np.inf, np.inf, arena.states.shape[1:], np.float64)
        model = Model(lambda x, a: x, rows, within_reach(done, course.shown))  # for its spaces
        books = Bookkeeper(model, course.discount)
        actor, critic = untrained(model, books.scale, rng)
        noise = exploration_for(model, books.scale, FIRST_NOISE, LAST_NOISE, STIFFNESS)
        agent = Optimiser(actor, critic, books.scale.inputs, noise, arena, rng, boldness=BOLDNESS)
        stages = np.linspace(0, 1, -(-course.steps // (COPIES * STEPS)), endpoint=False)
        for steps in agent.rounds(progress(stages, "A fresh agent"), lambda: books.paid):
            books.note(steps, np.array(arena.rewards))
            arena.rewards.clear()
    return lambda observations: as_members(done, agent.act(encoded(seen, observations)))
