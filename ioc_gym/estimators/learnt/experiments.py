"""Episodes of the real environment, one at a time, so that a seed fixes all of their noise."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import Array, progress
from ioc_gym._runtime.budget import overdue
from ioc_gym.control.sampling.agent import Agent
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.models.envs.walk import globally_seeded
from ioc_gym.problem.model import Model
from ioc_gym.problem.model_vector import vector_of
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import Policy, Vector, rollout

PAIRED = 1 / 5  # of the steps, which test the model
ACTION_NOISES = 0.1, 1.2  # of the actions' reach: the least and the most that an episode is shaken
PERSISTENCE = 0.8  # of the noise from step to step


class Experiments(NamedTuple):
    """`pairs` are episodes that share their seed and differ in their actions."""

    episodes: list[Trajectory]
    pairs: list[tuple[Trajectory, Trajectory]]


class Bench:
    """One copy of a model. If it has no resets of its own, it starts where the expert did."""

    def __init__(self, model: Model, samples: Samples) -> None:
        self.model, self._starts = model, samples.states[samples.runs()[0]]
        self._held = self._copy(0)  # so that every episode uses that copy of an environment

    def episode(self, seed: int, policy: Policy, length: int) -> Trajectory:
        with globally_seeded(seed):
            return rollout(self._copy(seed), policy, length, lambda ages: ages >= length)

    def explore(
        self, clone: Agent, steps: int, length: int, rng: np.random.Generator
    ) -> Experiments:
        """About so many steps of the clone with a shaky hand, or as many as there is time for."""
        found, paired, taken = Experiments([], []), 0, 0
        ticks = iter(progress(range(steps), "Learning the dynamics"))
        while taken < steps and not (found.pairs and found.episodes and overdue()):
            seed, is_pair = int(rng.integers(2**31)), paired <= PAIRED * taken
            most = min(length, int(PAIRED * steps / 2)) if is_pair else length
            runs = [
                _rows(self.episode(seed, _Shaky(self.model, clone, ticks, rng), most))
                for _ in range(1 + is_pair)
            ]
            count = sum(max(len(run.over), 1) for run in runs)
            taken, paired = taken + count, paired + count * is_pair
            if is_pair:
                found.pairs.append((runs[0], runs[1]))
            else:
                found.episodes.extend(runs)
        return found

    def _copy(self, seed: int) -> Vector:
        rng = np.random.default_rng(seed)
        return vector_of(self.model, lambda n: rng.choice(self._starts, n), 1, rng, restarts=False)


def _rows(episode: Trajectory) -> Trajectory:
    """A row a step. One that diverged is left out."""
    rows = episode.at(episode.running & ~episode.failed)
    rows.over[-1:] = True
    return rows


class _Shaky:
    """A clone for one episode, whose errors last for some steps so as to carry it somewhere."""

    def __init__(
        self, model: Model, clone: Agent, ticks: Iterator[int], rng: np.random.Generator
    ) -> None:
        self._model, self._clone, self._ticks, self._rng = model, clone, ticks, rng
        self._size = np.exp(rng.uniform(*np.log(ACTION_NOISES)))
        self._action_noise = np.zeros(model.n_actions)

    def __call__(self, states: Array) -> Array:
        next(self._ticks, None)
        model, rng, actions = self._model, self._rng, self._clone.act(self._model, states)
        fresh = np.sqrt(1 - PERSISTENCE**2) * rng.normal(size=model.n_actions)
        self._action_noise = PERSISTENCE * self._action_noise + fresh
        noise = self._clone.scale.action_spread * self._action_noise
        return model.actions.jittered(actions, self._size, noise, rng)
