"""Episodes of the real environment, one at a time, so that a seed fixes all of their noise."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import Array, progress
from ioc_gym._runtime.budget import overdue
from ioc_gym.control.sampling.agent import Agent
from ioc_gym.control.sampling.arena import Steps, diverged
from ioc_gym.models.envs.walk import globally_seeded
from ioc_gym.problem.model import Model

PAIRED = 1 / 5  # of the steps, which test the model
TREMORS = 0.1, 1.2  # of the actions' reach: the least and the most that an episode is shaken
PERSISTENCE = 0.8  # of a tremor from step to step


class Experiments(NamedTuple):
    """`pairs` are episodes that share their seed and differ in their actions."""

    episodes: list[Steps]
    pairs: list[tuple[Steps, Steps]]


class Bench:
    """One copy of a model that only goes forward."""

    def __init__(self, model: Model) -> None:
        assert model.traits.copies is not None
        self.model, self._copy = model, model.traits.copies(np.zeros(1, int))

    def episode(self, seed: int, act: Callable[[Array], Array], length: int) -> Steps:
        """A row a step. One that diverges is the end, and is left out."""
        steps, over = list[Steps](), np.zeros(1, bool)
        with globally_seeded(seed):
            self._copy.reset(np.array([seed]))
            while not over[0] and len(steps) < length:
                actions = act(states := self._copy.states)
                following, ended, over = self._copy.step(actions, over)
                steps.append(Steps(states, actions, following, ended, diverged(following), over))
        episode = joined(steps)
        episode = Steps(*(field[~episode.failed] for field in episode))
        episode.over[-1:] = True
        return episode

    def explore(
        self, clone: Agent, steps: int, length: int, rng: np.random.Generator
    ) -> Experiments:
        """About so many steps of the clone with a shaky hand, or as many as there is time for."""
        found, paired, taken = Experiments([], []), 0, 0
        ticks = iter(progress(range(steps), "Learning the dynamics"))
        while taken < steps and not (found.pairs and found.episodes and overdue()):
            seed, is_pair = int(rng.integers(2**31)), paired <= PAIRED * taken
            runs = [
                self.episode(seed, _Shaky(self.model, clone, ticks, rng), length)
                for _ in range(1 + is_pair)
            ]
            count = sum(max(len(run.over), 1) for run in runs)
            taken, paired = taken + count, paired + count * is_pair
            if is_pair:
                found.pairs.append((runs[0], runs[1]))
            else:
                found.episodes.extend(runs)
        return found


def joined(parts: Iterable[Steps]) -> Steps:
    return Steps(*map(np.concatenate, zip(*parts, strict=True)))


class _Shaky:
    """A clone for one episode, whose errors last for some steps so as to carry it somewhere."""

    def __init__(
        self, model: Model, clone: Agent, ticks: Iterator[int], rng: np.random.Generator
    ) -> None:
        self._model, self._clone, self._ticks, self._rng = model, clone, ticks, rng
        self._size = np.exp(rng.uniform(*np.log(TREMORS)))
        self._tremor = np.zeros(model.n_actions)

    def __call__(self, states: Array) -> Array:
        next(self._ticks, None)
        model, rng, actions = self._model, self._rng, self._clone.act(self._model, states)
        if model.labels:
            return model.labels.draw(1, rng) if rng.random() < self._size / 2 else actions
        fresh = np.sqrt(1 - PERSISTENCE**2) * rng.normal(size=model.n_actions)
        self._tremor = PERSISTENCE * self._tremor + fresh
        actions = actions + self._size * self._clone.scale.action_spread * self._tremor
        return actions.clip(model.action_low, model.action_high)
