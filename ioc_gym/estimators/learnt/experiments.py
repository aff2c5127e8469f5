"""Episodes of the real environment, one at a time, so that a seed fixes all of their noise."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ioc_gym._runtime import Array, progress
from ioc_gym._runtime.budget import overdue
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.estimators.formula.clone import cloned
from ioc_gym.models.envs.walk import globally_seeded
from ioc_gym.problem.model import Model
from ioc_gym.problem.model_vector import vector_of
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import Vector, rollout

LENGTHS = 20, 200  # the least and the most of an episode
PAIRED = 1 / 5  # of the steps, which test the model
ACTION_NOISES = 0.1, 1.2  # of the actions' reach: the least and the most that an episode is shaken
PERSISTENCE = 0.8  # of the noise from step to step, so that it carries the clone somewhere


class Experiments:
    """A clone with a shaky hand. Where a model has no resets, it starts where the expert did."""

    def __init__(self, model: Model, samples: Samples, rng: np.random.Generator) -> None:
        self._model, self._rng, self._starts = model, rng, samples.states[samples.runs()[0]]
        self._length = int(np.clip(samples.typical_run, *LENGTHS))
        self._held = self._copy(0)  # so that every episode uses that copy of an environment
        self._clone = cloned(model, samples, rng)

    def run(self, steps: int) -> tuple[list[Trajectory], list[list[Trajectory]]]:
        """About so many steps, or as many as there is time for.

        Returns single episodes, and pairs that share their seed and differ in their actions.
        """
        singles: list[Trajectory] = []
        pairs: list[list[Trajectory]] = []
        paired, taken, ticks = 0, 0, iter(progress(range(steps), "Learning the dynamics"))
        while taken < steps and not (pairs and singles and overdue()):
            seed = int(self._rng.integers(2**31))
            if paired <= PAIRED * taken:
                length = min(self._length, int(PAIRED * steps / 2))
                pairs.append([self._episode(seed, length, ticks) for _ in range(2)])
                count = sum(max(len(each.over), 1) for each in pairs[-1])
                paired += count
            else:
                singles.append(self._episode(seed, self._length, ticks))
                count = max(len(singles[-1].over), 1)
            taken += count
        return singles, pairs

    def _episode(self, seed: int, length: int, ticks: Iterator[int]) -> Trajectory:
        """With a row a step. One that diverged is left out."""
        model, clone, rng = self._model, self._clone, self._rng
        size, noise = np.exp(rng.uniform(*np.log(ACTION_NOISES))), np.zeros(model.n_actions)

        def shaky(states: Array) -> Array:
            next(ticks, None)
            noise[:] = rng.normal(PERSISTENCE * noise, np.sqrt(1 - PERSISTENCE**2))
            meant = clone.act(model, states)
            return model.actions.jittered(meant, size, clone.scale.action_spread * noise, rng)

        with globally_seeded(seed):
            episode = rollout(self._copy(seed), shaky, length, lambda ages: ages >= length)
        rows = episode.at(episode.running & ~episode.failed)
        rows.over[-1:] = True
        return rows

    def _copy(self, seed: int) -> Vector:
        rng = np.random.default_rng(seed)
        return vector_of(self._model, lambda n: rng.choice(self._starts, n), 1, rng, restarts=False)
