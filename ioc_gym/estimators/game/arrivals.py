"""The game against an expert that ends its episodes, whose single steps must beat the rivals'.

Such an episode has phases, and in a stretch's mean one would pay for another. So the update is a
logistic regression. An episode that ends stays in its last step, to tell a landing from a crash.
"""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import TINY, Array
from ioc_gym.control.sampling.agent import FARTHEST_SIGHT
from ioc_gym.control.sampling.optimiser import STEPS
from ioc_gym.estimators.auto_features import STAY
from ioc_gym.estimators.game.contest import Contest
from ioc_gym.estimators.game.cost_update import CostUpdate
from ioc_gym.estimators.game.curves import Curve
from ioc_gym.estimators.game.players import Players
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.cost import Cost, Ending, altered
from ioc_gym.problem.trajectory import Trajectory

KEPT, SHOWN = 48, 4000  # steps in the regression: of each round, and of the expert
BASELINES_ROUNDS, REFIT_STEPS = 6, 40  # the latter of the solver


class ArrivalContest(Contest):
    """The bonus is at most zero, and so is a price on time. More would pay for lingering."""

    refit_every, rivals_are = 3, "single steps of rivals"

    def __init__(self, problem: Problem, curves: list[Curve], players: Players) -> None:
        super().__init__(problem, curves, players)
        samples, ended = problem.samples, np.zeros(len(problem.samples), bool)
        ended[~samples.linked] = samples.arrivals(problem.model)
        self._expert = self._drawn(samples.states, samples.actions, ended, SHOWN)
        # Generic slopes and squares would reward or punish what no rival has done.
        usable = np.array([each.is_hinge or not each.expression for each in self._pieces])
        positive, negative = np.r_[usable, False], np.r_[usable & self._signed, True]
        self._update = CostUpdate(np.r_[self._prices, 1], positive, negative)
        self._open(BASELINES_ROUNDS * STEPS)

    def margins(self, cost: Cost) -> Array:
        """Those of whole rounds, since the expert's own steps differ more than that."""
        return super().margins(cost).reshape(-1, KEPT).mean(axis=1)

    def _keep(self, steps: Trajectory) -> None:
        steps = Trajectory(*map(np.concatenate, steps))
        rows = self._drawn(steps.states, steps.actions, steps.ended, KEPT)
        self._differences.append(rows - self._expert.mean(axis=0))

    def _answer(self, start: Array) -> Array:
        expert, rivals = self._expert - self._expert.mean(axis=0), self.differences()
        sizes = np.sqrt(np.mean(rivals**2, axis=0) + np.mean(expert**2, axis=0))
        self.sizes = np.where(sizes > TINY, sizes, 1)
        return self._update.logistic(expert, rivals, self.sizes, start, REFIT_STEPS)

    def _with_bonus(self, cost: Cost, bonus: float) -> Cost:
        return altered(cost, ending=Ending(1 / (1 - min(cost.discount, FARTHEST_SIGHT)), bonus))

    def _drawn(self, states: Array, actions: Array, ended: Array, count: int) -> Array:
        """So many rows, evenly from the time of these steps and of the stays after them.

        A row holds the features, and last -1 if its episode is still running.
        """
        times = np.cumsum(np.r_[np.ones(len(ended)), STAY * ended])
        marks = (np.arange(count) + self.problem.rng.random(count)) / count * times[-1]
        stays, rows = np.divmod(np.searchsorted(times, marks), len(ended))
        return np.c_[self._mean_features(states[None, rows], actions[None, rows]), stays - 1]
