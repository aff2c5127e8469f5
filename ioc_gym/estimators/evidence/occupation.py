"""Compare what a controller did with what the expert did.

What is compared are occupation measures, through the features' totals and the states visited.
That needs nothing of an estimator, so it is common ground for them all.
"""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np
from scipy import spatial

from ioc_gym._runtime import TINY, Array, rms
from ioc_gym.control.selection import OptimalControl
from ioc_gym.estimators.tolerances import MINOR
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model
from ioc_gym.problem.trajectory import Trajectory

LOST = 3.0  # spreads; the distance counted for a step after blowing up or ending too soon
# A controller that never swings a pendulum up scores about 2 on both of these; one that does
# scores below 0.2 on both, and one that fails in one episode of five about 0.6 on the first.
FAILING_EXCESS = 0.5
FAILING_DISTANCE = 0.75
CLOSE = 0.03  # an excess that is not worth mending; on Pendulum-v1, about 12 of the return
SEARCH_SLACK = 0.05  # A neighbour this much further than the nearest will do, and is found faster.


@dataclasses.dataclass(frozen=True)
class Replay:
    """The expert's episodes and the controller's, from the same starts.

    Attributes:
        spread: of each demonstrated state and action, which is the unit of distance.
        penalties: the features of which less is better.
        coverage: the share of the expert's movement that fell within the steps replayed.
        explored: where the expert has a goal, the controller's episodes from other starts.
        least_sizes: against which a feature is measured, if the expert has less of it than that.
    """

    control: OptimalControl
    expert: Trajectory
    own: Trajectory
    spread: Array
    penalties: Array
    importance: Array
    coverage: float
    explored: Trajectory | None
    least_sizes: Array | float = TINY

    @property
    def cost(self) -> Cost:
        return self.control.task.cost

    @cached_property
    def totals(self) -> tuple[Array, Array]:
        """Each feature's sum over the expert's steps and over the controller's."""
        return self._features(self.expert).sum(axis=0), self._features(self.own).sum(axis=0)

    @cached_property
    def gaps(self) -> Array:
        """How much more of each feature the controller has a step, in units of its usual size."""
        (expert, own), values = self.totals, self._features(self.expert)
        gaps = (own - expert) / (len(values) * np.maximum(rms(values, axis=0), self.least_sizes))
        return np.clip(np.nan_to_num(gaps, nan=np.inf), -1 / TINY, 1 / TINY)

    @property
    def excesses(self) -> Array:
        """The gaps that count against the controller. It may beat an imperfect expert."""
        return np.where(self.penalties, np.maximum(self.gaps, 0), np.abs(self.gaps))

    @property
    def faults(self) -> Array:
        """The excesses of the features that the cost minds. The states show any other failure."""
        return self.excesses * (np.abs(self.importance) >= MINOR)

    @cached_property
    def straying(self) -> float:
        """The mean distance, in spreads, from the controller's states to the expert's."""
        return self._distance(with_actions=False)

    @cached_property
    def mismatch(self) -> float:
        """One figure by which to rank controllers; 0 for one that repeats the expert exactly."""
        return float(self.excesses.max()) + self._distance(True) + LOST * self.stranded_share

    @cached_property
    def stranded(self) -> Array:
        """Which of the episodes from other starts never get to the expert's goal."""
        if (explored := self.explored) is None:
            return np.zeros(0, bool)
        goals, ends = (self._points(each, False)[:, -1] for each in (self.expert, explored))
        far = spatial.KDTree(goals).query(ends)[0] / np.sqrt(ends.shape[1]) > FAILING_DISTANCE
        if self.expert.arrivals.all():
            far = ~explored.arrivals
        return far & ~explored.failures  # No weights are likely to save a start that blows up.

    @property
    def stranded_share(self) -> float:
        return float(self.stranded.mean()) if self.stranded.size else 0.0

    @property
    def direction(self) -> Array:
        """Which features the controller should mind more, and which less, from 1 to -1."""
        gaps = self.gaps
        if self.repeats and self.explored is not None and self.stranded.any():
            stuck = self._features(self.explored.of_copies(self.stranded)).mean(axis=0)
            usual = self._features(self.expert)
            gaps = (stuck - usual.mean(axis=0)) / np.maximum(rms(usual, axis=0), TINY)
        return gaps / (np.abs(gaps).max() or 1)

    @property
    def repeats(self) -> bool:
        return self.faults.max() < FAILING_EXCESS and self.straying < FAILING_DISTANCE

    @property
    def close(self) -> bool:
        return self.repeats and self.excesses.max() < CLOSE and not self.stranded.any()

    @property
    def shows_task(self) -> bool:
        """Whether the expert gets anywhere. A step or two show its policy, and no more."""
        movement = movement_of(self.cost.model, self.expert, self.spread)
        return len(movement) > 1 and movement.sum() > 1

    @property
    def conclusive(self) -> bool:
        """Whether enough was replayed for a difference to be more than another way to begin."""
        return self.coverage >= 1 / 2 or bool(self.own.failures.any())

    @property
    def expert_is_cheaper(self) -> bool:
        """If so, the controller is not optimal for its own cost, whatever that cost's faults."""
        expert, own = self.totals
        return not self.cost.vector @ own <= self.cost.vector @ expert

    def _features(self, episodes: Trajectory) -> Array:
        taken = episodes.at(episodes.running & ~episodes.failed)
        with np.errstate(all="ignore"):
            return self.cost.features(taken.states, taken.actions)

    def _distance(self, with_actions: bool) -> float:
        """Each step is matched with the nearest that the expert took, in any episode, after a
        quarter to half as many steps. So being ahead of the expert is free and being stuck is not.
        """
        expert, own = (self._points(each, with_actions) for each in (self.expert, self.own))
        times = np.arange(own.shape[1])
        ends = self.expert.lengths[:, None] - with_actions
        distances = np.full(own.shape[:2], LOST)
        for power in range(len(times).bit_length()):
            stage = (times + 1 >= 2**power) & (times + 1 < 2 ** (power + 1))
            since = np.arange(expert.shape[1])
            late = (since >= np.minimum(2**power // 2, ends)) & (since <= ends)
            found = spatial.KDTree(expert[late]).query(own[:, stage], eps=SEARCH_SLACK)[0]
            distances[:, stage] = np.minimum(found / np.sqrt(own.shape[-1]), LOST)
        own_ends = (self.own.lengths - self.own.failures)[:, None] - with_actions
        arrived = self.expert.arrivals[:, None]
        lost = (times > own_ends) & (times <= ends) & (~arrived | self.own.failures[:, None])
        counted = ((times <= own_ends) | lost) & ((times > 0) | with_actions)
        return float(np.where(lost, LOST, distances)[counted].mean())

    def _points(self, episodes: Trajectory, with_actions: bool) -> Array:
        """Indexed (episode, step), in spreads, with each periodic coordinate bent into a circle."""
        model, points = self.cost.model, episodes.path.swapaxes(0, 1)
        scaled, turning = points / self.spread[: model.n_states], list(model.periodic)
        if with_actions:
            a = np.nan_to_num(episodes.actions.swapaxes(0, 1))
            a = model.actions.encode(a, np.zeros(1), self.spread[model.n_states :])
            scaled = np.concatenate([scaled[:, :-1], a], axis=-1)
        radius = (model.high - model.low)[turning] / self.spread[turning] / (2 * np.pi)
        angles = scaled[..., turning] / radius
        scaled[..., turning] = radius * np.cos(angles)
        return np.concatenate([scaled, radius * np.sin(angles)], axis=-1)


def movement_of(model: Model, episodes: Trajectory, spread: Array) -> Array:
    """How far the state moves at each step, in spreads, as a mean over the episodes."""
    moves = model.difference(episodes.following, episodes.states)
    return np.linalg.norm(moves / spread[: model.n_states], axis=-1).mean(axis=1) + TINY
