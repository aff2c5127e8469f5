"""Test a cost: does an optimiser that sees nothing else end up doing what the expert did?

The task is judged without the cost, whose faults are in question. It is whatever sets the expert
apart both from doing nothing and from flailing, in the distributions of the generic quantities.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import TINY, Array
from ioc_gym.control.sampling.optimiser import COPIES, STEPS, Optimiser
from ioc_gym.control.sampling.skill import Skill
from ioc_gym.estimators.game.contest import Contest
from ioc_gym.estimators.game.curves import EFFORT, Curve, size_of
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.trajectory import Trajectory

LEVELS = np.linspace(0.05, 0.95, 10)  # quantiles at which two distributions are compared
# A gait of another style gets 0.4 to 0.9 of the way on the robots, and a wrong aim 0.2 or less.
REPEATED = 0.35
OVERDOING = 0.6  # what going beyond the expert counts, against falling short. Few experts are best.
WORSE_THAN_NOVICE = 1.5  # the most that a miss counts, or one free habit could outweigh the task
UNDER_WAY = 0.1  # the least progress of an optimiser that has only run out of time
UNFINISHED = 0.35  # of a novice's loss; with more left, an optimiser could still go anywhere
HEIRS_SHARE = 0.3  # of a challenger's rounds
FAINT = 0.4  # natural units, by which two trials of one policy may differ
RARE_ENDING = 0.2  # a share of the time spent ended that is too small to count as a whole task


@dataclasses.dataclass(frozen=True)
class Mark:
    """How a policy did.

    Attributes:
        progress: on the task, from a novice's 0 to the expert's 1.
        loss: under the cost, from the expert's 0 to a novice's 1.
        fault: where it differs most from the expert, in words.
    """

    progress: float
    loss: float
    fault: str

    @property
    def unfinished(self) -> bool:
        """Whether the cost itself says that there is much left to learn."""
        return self.loss > UNFINISHED


@dataclasses.dataclass(frozen=True)
class Exam:
    """The `heir` is asked only if the `challenger` was on its way when its `steps` ran out."""

    challenger: Mark
    heir: Mark | None
    steps: int
    blind: bool

    @property
    def passed(self) -> bool:
        return not self.blind and (self.heir or self.challenger).progress >= REPEATED


class Examiner:
    """It looks at joints and actions only if the expert is no different in anything else.

    Attributes:
        blind: whether nothing at all sets the expert apart, so that there is no task to repeat.
    """

    def __init__(self, contest: Contest, generic: list[Curve]) -> None:
        self.contest, self.players = contest, contest.players
        self._ended = 1 - contest.rivals.running_share(contest.rivals.shown_endings.mean())
        plain = [curve for curve in generic if not curve.of_size]
        ends = [curve for curve in plain if not curve.means and curve.name != EFFORT]
        for curves in filter(None, (ends, plain)):
            self._look_at(curves)
            self.blind = (
                np.linalg.norm(self._demands[:-1]) < FAINT and self._demands[-1] < RARE_ENDING
            )
            if not self.blind:
                break

    def examine(self, cost: Cost, skill: Skill, rounds: int) -> Exam:
        first = self._sit(self.players.challenger(), cost, rounds)
        second = None
        if first.unfinished and UNDER_WAY <= first.progress < REPEATED:
            second = self._sit(self.players.heir(skill), cost, int(HEIRS_SHARE * rounds))
        return Exam(first, second, rounds * COPIES * STEPS, bool(self.blind))

    def mark(self, cost: Cost, trial: Trajectory) -> Mark:
        """The endings must be right by themselves, or standing still would pass for half a task."""
        misses, demands = self._misses(trial, OVERDOING), self._demands
        counted = np.minimum(misses, WORSE_THAN_NOVICE * demands)
        shortfalls = demands[:-1] * counted[:-1] / (demands[:-1] @ demands[:-1] + TINY)
        endings = misses[-1] / max(demands[-1], RARE_ENDING)
        if endings > shortfalls.sum():
            more = self._ended_share(trial) > self._ended
            fault = f"its episodes end {'sooner' if more else 'later'} than the expert's"
        else:
            worst, own = shortfalls.argmax(), self._quantiles(trial.states, trial.actions)
            (a, b), (c, d) = (each[worst, [1, -2]] for each in (own, self._shown))
            fault = (
                f"its {self.curves[worst].name} is mostly from {a:.2g} to {b:.2g}, and the "
                f"expert's from {c:.2g} to {d:.2g}"
            )
        loss = self.players.objective_for(cost)(trial.states, trial.actions).mean()
        return Mark(float(1 - max(shortfalls.sum(), endings)), float(loss), fault)

    def _look_at(self, curves: list[Curve]) -> None:
        """What each demands is how far the nearer novice is from the expert."""
        self.curves, players = curves, self.players
        self._sizes = [size_of(curve, players.shown, players.wild) for curve in curves]
        self._shown = self._quantiles(*players.shown)
        gaps = np.array([self._gaps(trial) for trial in players.novices])
        self._novice = gaps[np.abs(gaps).mean(axis=2).argmin(axis=0), np.arange(len(curves))]
        self._demands = np.min([self._misses(trial, 1) for trial in players.novices], axis=0)

    def _sit(self, player: Optimiser, cost: Cost, rounds: int) -> Mark:
        self.contest.train(player, cost, rounds, "Testing the cost")
        return self.mark(cost, self.players.trial(player.act))

    def _gaps(self, trial: Trajectory) -> Array:
        """From the expert's quantiles, in natural units, indexed (quantity, level)."""
        return (self._quantiles(trial.states, trial.actions) - self._shown) / np.c_[self._sizes]

    def _misses(self, trial: Trajectory, overdoing: float) -> Array:
        """Each quantity's Wasserstein distance from the expert, and last that of the endings."""
        gaps = self._gaps(trial)
        distances = np.mean(np.abs(gaps) * np.where(gaps * self._novice < 0, overdoing, 1), axis=1)
        return np.r_[distances, abs(self._ended_share(trial) - self._ended)]

    def _ended_share(self, trial: Trajectory) -> float:
        return float(1 - self.contest.rivals.running_share(trial.ended.mean()))

    def _quantiles(self, states: Array, actions: Array) -> Array:
        return np.array([np.quantile(c.measure(states, actions), LEVELS) for c in self.curves])
