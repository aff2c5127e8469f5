"""A fresh agent: it starts from nothing, only resets and steps, and sees one reward."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array, one_blas_thread, progress
from ioc_gym.benchmarks.coding import within_reach
from ioc_gym.control.sampling.exploration import exploration_for
from ioc_gym.control.sampling.optimiser import STEPS, Optimiser, untrained
from ioc_gym.control.sampling.scale import Scale
from ioc_gym.estimators.game.players import BOLDNESS, FIRST_NOISE, LAST_NOISE, STIFFNESS
from ioc_gym.models.envs.vector import EnvVector
from ioc_gym.models.envs.workers import Copies
from ioc_gym.models.robots.simulator import quiet_if_loaded
from ioc_gym.models.rows import Rows, encoded
from ioc_gym.problem.model import Model
from ioc_gym.problem.model_vector import vector_of
from ioc_gym.problem.spaces import as_members
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import SANE, Vector

COPIES = 64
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


class Plant(NamedTuple):
    """Copies of a system, and what an agent sees of their states.

    An environment's own `rewards` pile up here, a copy after another, until they are collected.
    """

    vector: Vector
    observe: Callable[[Array], Any]
    observation_space: Any
    action_space: Any
    rewards: list[float]

    @classmethod
    def of_model(cls, model: Model, starts: Array, rng: np.random.Generator) -> Plant:
        vector = vector_of(model, lambda count: rng.choice(starts, count), COPIES, rng)
        return cls(vector, model.to_observation, model.observation_space, model.action_space, [])

    @classmethod
    def of_env(cls, make: Callable[[], gym.Env[Any, Any]], rng: np.random.Generator) -> Plant:
        rows, rewards = Rows((env := make()).observation_space), list[float]()

        def noted(reward: Any) -> Any:
            rewards.append(float(reward))
            return reward

        copies = Copies(lambda: gym.wrappers.TransformReward(make(), noted), rows.row)
        vector = EnvVector(copies, rng.integers(2**31, size=COPIES), restarts=True)
        return cls(vector, rows.unflatten, env.observation_space, env.action_space, rewards)

    def encoded(self, states: Array) -> Array:
        rows = encoded(self.observation_space, self.observe(states.reshape(-1, states.shape[-1])))
        return rows.reshape(*states.shape[:-1], -1)

    def collect(self, steps: Trajectory, previous: Array, pay: Payer | None) -> Array:
        """The rewards of a round, whose first actions follow `previous`."""
        rewards: Any = self.rewards.copy()
        self.rewards.clear()
        if pay is not None:
            earlier = np.concatenate([previous, *(steps.actions * ~steps.over[..., None])[:-1]])
            rows = Trajectory(*map(np.concatenate, steps))
            done, before = (as_members(self.action_space, a) for a in (rows.actions, earlier))
            seen, following = map(self.observe, (rows.states, rows.following))
            rewards = pay(Transitions(seen, done, following, rows.ended, before))
        return np.reshape(rewards, steps.over.shape)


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

    def note(self, seen: Array, ended: Array, rewards: Array) -> None:
        self._rounds += 1
        rate, states = max(1 / self._rounds, FORGETTING), np.concatenate(seen)
        self._moments += rate * (np.mean([states, states**2], axis=1) - self._moments)
        mean, spread = self._moments[0], np.sqrt(np.abs(self._moments[1] - self._moments[0] ** 2))
        self.scale.mean[: len(mean)] = mean
        self.scale.spread[: len(mean)] = np.where(spread > 1e-6 * np.abs(mean), spread, 1)

        rewards, last = np.nan_to_num(rewards, nan=-SANE).clip(-SANE, SANE), self.paid
        usual = last.usual if self._rounds > 1 else float(rewards.mean())
        at_stake = abs(usual) * min(ended.mean() / (1 - last.discount), 1)
        unit = float(np.abs(rewards - usual).mean() + at_stake) or last.unit
        self.paid = Paid(rewards, usual, last.unit + rate * (unit - last.unit), last.discount)


@one_blas_thread()
def fresh_agent(plant: Plant, pay: Payer | None, course: Course, rng: np.random.Generator) -> Actor:
    """Train by PPO on `pay`, or without that on the environment's own reward."""
    vector, seen, done = plant.vector, plant.observation_space, plant.action_space
    rows = gym.spaces.Box(-np.inf, np.inf, plant.encoded(vector.states).shape[1:], np.float64)
    model = Model(lambda x, a: x, rows, within_reach(done, course.shown))  # for its spaces
    books, previous = Bookkeeper(model, course.discount), np.zeros((COPIES, model.n_actions))
    actor, critic = untrained(model, books.scale, rng)
    noise = exploration_for(model, books.scale, FIRST_NOISE, LAST_NOISE, STIFFNESS)

    def inputs(states: Array) -> Array:
        return books.scale.inputs(plant.encoded(states))

    def cut(ages: Array) -> Array:
        at_random = (course.length > EPISODE) & (rng.random(COPIES) < 1 / EPISODE)
        return at_random | (ages >= course.length)

    agent = Optimiser(actor, critic, inputs, noise, vector, cut, rng, boldness=BOLDNESS)
    stages = np.linspace(0, 1, -(-course.steps // (COPIES * STEPS)), endpoint=False)
    with quiet_if_loaded(), np.errstate(all="ignore"):
        for steps in agent.rounds(progress(stages, "A fresh agent"), lambda: books.paid):
            rewards = plant.collect(steps, previous, pay)
            books.note(plant.encoded(steps.states), steps.ended, rewards)
            previous = steps.actions[-1] * ~steps.over[-1, :, None]

    def act(observations: Any) -> Array:
        outputs = actor(books.scale.inputs(encoded(seen, observations)))
        return as_members(done, books.scale.actions_for(model, outputs))

    return act
