"""The exam on a finite system, where the optimum of a cost is known exactly."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.controllers.finite import FiniteSolution
from ioc_gym.control.controllers.task import ControlTask, Indecision
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.estimators.exam.episodes import Shown
from ioc_gym.estimators.exam.examiner import Examiner
from ioc_gym.estimators.exam.marks import Measure
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.finite import FiniteSystem
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import Policy


class FiniteExaminer(Examiner):
    """Its agents break ties at random, or else have the `noise` that was found in the expert."""

    def __init__(self, problem: Problem, system: FiniteSystem, noise: Indecision | None) -> None:
        self._system, self._noise = system, noise
        super().__init__(problem)

    def _agents(self, cost: Cost) -> Iterator[Policy]:
        task = ControlTask(cost, self.problem.samples.states, noise=self._noise)
        solution, rng = FiniteSolution(task, self._system), self._rng
        odds = solution.optimal if self._noise is None else solution.odds

        def act(ages: Iterator[int], states: Array) -> Array:
            here = odds[next(ages) % len(odds), :, self._system.indices(states)]
            return np.argmax(here / rng.exponential(size=here.shape), axis=1)[:, None].astype(float)

        while True:
            yield partial(act, itertools.count())

    def _shown(self) -> Shown:
        """Where a last step led is not on record. If it may have ended the episode, it did."""
        system, samples = self._system, self.problem.samples
        states, actions = samples.states[~samples.linked], samples.actions[~samples.linked]
        ending = system.kernel[system.rows(states, actions)].multiply(system.terminal).tocsr()
        limit = self.problem.model.traits.time_limit or np.inf
        ended = (ending.sum(axis=1) > 0) & (samples.runs()[1] < limit)
        lasts = np.where(ended[:, None], ending.argmax(axis=1)[:, None], states)
        return Shown(samples, lasts, ended, np.zeros_like(ended))

    def _measures(self, samples: Samples, exogenous: Array) -> list[Measure]:
        """States have no order, so they are told apart by the expert's later time in them."""
        system, episodes = self._system, self.episodes

        def reached(steps: Trajectory) -> Array:
            """An ending that nothing shows is known by the state from which it came."""
            unseen = system.ends_unseen & (steps.following == system.n_states - 1)
            return system.indices(np.where(unseen, steps.states, steps.following))

        late = episodes.window & (np.c_[: len(episodes.window)] >= episodes.limits // 2)
        shares = np.bincount(reached(episodes.expert)[late], minlength=system.n_states) / late.sum()
        return [Measure("state's share of the expert's time", lambda steps: shares[reached(steps)])]
