"""How far some episodes got from a baseline's to the expert's.

The cost is not asked, since its faults are in question. The task is whatever sets the expert apart
from both baselines, in the distributions of the generic quantities.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import TINY, Array
from ioc_gym.estimators.exam.episodes import Episodes
from ioc_gym.estimators.exam.result import Sitting
from ioc_gym.problem.trajectory import Trajectory

LEVELS = (np.arange(50) + 1 / 2) / 50  # quantiles at which two distributions are compared
TOLD = [5, -6]  # those of them that a fault quotes
OVERDOING = 0.6  # what going beyond the expert counts, against falling short. Few experts are best.
WORSE_THAN_BASELINE = 1.5  # the most that a miss counts, or one free habit could outweigh the task
MEANS = 0.6  # what all joints and actions count together, against one quantity of the body
SCATTER = 0.25  # of a quantity's spread, by which two trials of one policy may differ
WILDNESS = 0.1  # the share of the farther baseline's lead that counts as spread
EARLY = 0.1  # of an episode, by when a baseline has not yet run away on an unstable plant


class Measure(NamedTuple):
    """A quantity, as a function of some steps. It may be the `means` of a task."""

    name: str
    of: Callable[[Trajectory], Array]
    means: bool = False


class Grader:
    """Each quantity is compared as it is, and less what the exogenous states predict of it for
    the expert. The latter shows whether it follows a reference, or buys when the price is low.
    The worse of the two comparisons decides, so the right values at the wrong times earn nothing.

    An episode that ends as the expert's do stays in its last step. Time after any other ending
    earns nothing, and neither does mere survival.
    """

    def __init__(
        self, episodes: Episodes, baselines: list[Trajectory], measures: list[Measure]
    ) -> None:
        self._episodes, self._measures = episodes, measures
        values, causes = self._seen(episodes.expert)
        self._centre = causes.mean(axis=0)
        self._slopes = np.linalg.lstsq(causes - self._centre, values - values.mean(axis=0))[0]
        self._shown = shown = self._quantiles(episodes.expert)

        aimless = np.array([self._quantiles(each) for each in baselines])
        gaps = aimless - shown
        distances = np.abs(gaps).mean(axis=2)
        self._baseline = gaps[distances.argmin(axis=0), np.arange(len(shown))]
        demands = distances.min(axis=0)
        # What the expert holds steady, and one baseline too, is no part of the task.
        spreads = _spread(shown)
        alike = bool(np.all(demands <= SCATTER * spreads))
        spreads += WILDNESS * np.ptp(distances, axis=0) + TINY
        # Nor is a place that a baseline passes through anyway, such as an upright pole.
        clarity = demands / (demands + spreads + _spread(aimless).max(axis=0))
        means = np.array([*(each.means for each in measures), False])  # Last is being over.
        weights = np.where(means, MEANS / max(means.sum(), 1), 1) * clarity.reshape(2, -1) ** 2
        self._weights = weights / (weights.sum(axis=1, keepdims=True) + TINY)
        early = [np.abs(self._quantiles(each, EARLY) - shown).mean(axis=1) for each in baselines]
        self._units = np.clip(demands, SCATTER * spreads, np.max([*early, spreads], axis=0))
        self.blind = alike or any(self.mark(each).repeats for each in baselines)

    def mark(self, trial: Trajectory) -> Sitting:
        """The score of a policy's episodes, and where they differ most from the expert's."""
        own = self._quantiles(trial)
        gaps = own - self._shown
        distances = np.abs(gaps) * np.where(gaps * self._baseline < 0, OVERDOING, 1)
        misses = np.minimum(distances.mean(axis=1) / self._units, WORSE_THAN_BASELINE)
        plain, residual = self._weights * misses.reshape(2, -1)
        missed = max(plain.sum(), residual.sum())
        lasted = self._counted(trial).sum() / self._episodes.window.sum()
        score = float(lasted * (1 - missed))
        if 1 - lasted > lasted * missed:
            return Sitting(score, "its episodes end sooner than the expert's")
        # A residual misses wherever its quantity does, and that is easier to read.
        worst = int(np.argmax(plain + residual))
        return Sitting(score, self._in_words(own, worst, residual[worst] > 2 * plain[worst]))

    def _in_words(self, own: Array, row: int, mistimed: bool) -> str:
        if row == len(self._measures):
            sooner = own[row].mean() > self._shown[row].mean()
            return f"its episodes end {'sooner' if sooner else 'later'} than the expert's"
        name, (a, b), (c, d) = self._measures[row].name, own[row, TOLD], self._shown[row, TOLD]
        if mistimed:
            return f"its {name} does not go with the exogenous states as the expert's does"
        shown = f"the expert's from {c:.3g} to {d:.3g}"
        return f"its {name} is mostly from {a:.3g} to {b:.3g}, and {shown}"

    def _quantiles(self, trial: Trajectory, share: float = 1) -> Array:
        """Of this share of each episode, by (quantity, level). Residuals follow the rest."""
        values, causes = self._seen(trial, share)
        residuals = values - (causes - self._centre) @ self._slopes
        return np.quantile(np.hstack([values, residuals]), LEVELS, axis=0).T

    def _seen(self, trial: Trajectory, share: float = 1) -> tuple[Array, Array]:
        """Each step's quantities, with whether its episode is over; and its exogenous states."""
        counted = self._counted(trial)
        counted &= np.c_[: len(counted)] < share * self._episodes.limits
        times, copies = np.nonzero(counted)
        steps = trial.at((np.minimum(times, trial.lengths[copies] - 1), copies))
        with np.errstate(all="ignore"):
            columns = [each.of(steps) for each in self._measures]
        values = np.column_stack(np.broadcast_arrays(*columns, ~trial.running[counted]))
        return np.nan_to_num(values.astype(float)), steps.states[:, self._episodes.exogenous]

    def _counted(self, trial: Trajectory) -> Array:
        episodes = self._episodes
        return episodes.window & (trial.running | (episodes.expert.arrivals & ~trial.failures))


def _spread(quantiles: Array) -> Array:
    """The mean distance from the median, along the last axis."""
    return np.abs(quantiles - np.median(quantiles, axis=-1, keepdims=True)).mean(axis=-1)
