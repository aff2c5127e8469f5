"""Run policies from the same starts and under the same noise, so that only their choices differ."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.formula.columns import ONE, Columns
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.model_vector import ModelVector
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import rollout

Policies = Callable[[Array, int], Array]  # from states (policy, start, state) and a time to actions

SIGHT, LONGEST = 3.0, 144  # A trial ends at a weight of exp(-SIGHT), or after so many steps.
MOST_NUMBERS = 130_000  # of one policy's paths
POOL = 2000  # starts of each kind
STRETCH = 12  # steps
ENDING = 2  # spreads between having ended and going on
FARTHEST = 3.0  # spreads; no step counts for more in a distance
WILDEST = 100.0  # spreads; a path that runs away is recorded as staying there


@dataclasses.dataclass(frozen=True)
class Paths:
    """`paths[column]` has that column's values by (policy, point). A point is a step of a start.

    Attributes:
        offsets: the values less each column's `origin`, which lets single precision hold them.
        weights: each point's discount, or zero after an ending.
    """

    origin: Array
    offsets: Array
    weights: Array

    def __getitem__(self, column: int) -> Array:
        return np.add(self.offsets[column], self.origin[column], dtype=float)


class Trials:
    """Half of the starts are those of the demonstrations, and the rest lie along them.

    Attributes:
        pool: many more such starts, for agents to train from.
        luck: a uniform number by (step, start), for policies that toss coins.
    """

    def __init__(self, problem: Problem, columns: Columns, most_points: int) -> None:
        self.columns, self.model = columns, columns.model
        samples, rng = problem.samples, problem.rng
        # If the end of a trial mattered, a formula would be spent on what is left in store there.
        discount = min(problem.template.discount, 1 - SIGHT / LONGEST)
        self._steps = steps = STRETCH * math.ceil(round(SIGHT / (1 - discount) / STRETCH, 6))
        count = min(most_points, MOST_NUMBERS // len(columns.texts[:ONE])) // steps
        rows = rng.choice(samples.runs()[0], POOL), rng.integers(len(samples), size=POOL)
        self.pool = samples.states[np.ravel(rows, order="F")]
        self._starts = self.pool[:count]
        self._noise = self.model.noise and self.model.noise.sample((steps, count), rng)
        self.luck = rng.random((steps, count, 1))
        discounts = discount ** np.arange(steps, dtype=np.float32)
        self._weights = np.repeat(discounts / discounts.sum() / count, count)
        self._origin = np.r_[columns.mean[:ONE].round(), 0]  # Whole numbers stay exact.
        self._spread = columns.spread.astype(np.float32)[:, None, None]

    def episodes(self, policies: Policies, count: int = 1) -> Trajectory:
        """Of so many policies, one after another along the axis of the copies."""
        noise = None if self._noise is None else np.tile(self._noise, (1, count, 1))
        vector = ModelVector(self.model, np.tile(self._starts, (count, 1)), noise)
        times = itertools.count()

        def act(states: Array) -> Array:
            actions = policies(states.reshape(count, len(self._starts), -1), next(times))
            return actions.reshape(len(states), -1)

        return rollout(vector, act, self._steps)

    def run(self, policies: Policies, count: int = 1) -> Paths:
        """The paths of so many policies. One that fails stays where it was."""
        episodes, shape = self.episodes(policies, count), (self._steps, count, len(self._starts))
        values = self.columns.values(episodes.states, episodes.actions)
        values -= self._origin[:, None, None]
        offsets = np.ascontiguousarray(values.reshape(-1, *shape).swapaxes(1, 2), np.float32)
        offsets, bound = offsets.reshape(len(values), count, -1), 1 + WILDEST * self._spread
        np.clip(offsets, -bound, bound, out=offsets)
        going = (episodes.running | episodes.failures).reshape(shape).swapaxes(0, 1)
        return Paths(self._origin, offsets, going.reshape(count, -1) * self._weights)

    def distances(self, paths: Paths, reference: Paths) -> Array:
        """Of each policy's paths from the reference, in spreads."""
        return np.linalg.norm(self.gaps(paths, reference), axis=1).astype(float)

    def gaps(self, paths: Paths, reference: Paths) -> Array:
        """A row for each policy, whose norm is its distance from the reference.

        The order of the steps within a stretch is ignored, so that this is a Wasserstein distance.
        Otherwise a policy that only shifts the phase of a cycle would be as far off as any.
        """
        gaps = np.clip(self._sorted(paths) - self._sorted(reference), -FARTHEST, FARTHEST)
        shares = self._weights.reshape(-1, STRETCH, len(self._starts)).mean(axis=1)[..., None]
        gaps *= np.sqrt(shares / len(gaps))
        return gaps.swapaxes(0, 1).reshape(len(paths.weights), -1)

    def _sorted(self, paths: Paths) -> Array:
        """The controlled columns, and whether the episode goes on, in order within each stretch."""
        rows = self.columns.controlled
        values = paths.offsets[rows] / self._spread[rows]
        if self.model.terminates:
            running = np.sign(paths.weights)
            values[-self.model.n_actions :] *= running
            values = np.concatenate([values, [ENDING * running]])
        stretches = values.reshape(*values.shape[:2], -1, STRETCH, len(self._starts))
        return np.sort(stretches.swapaxes(3, 4))
