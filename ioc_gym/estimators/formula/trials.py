"""Run policies from the same starts and under the same noise, so that only their choices differ."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.estimators.formula.columns import Columns
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model_vector import ModelVector
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import Policy, rollout

Policies = Callable[[Array, int], Array]  # from states (policy, start, state) and a time to actions

SIGHT, LONGEST = 3.0, 144  # A trial ends at a weight of exp(-SIGHT), or after so many steps.
MOST_POINTS, MOST_NUMBERS = 6000, 130_000  # of one policy's paths
POOL = 2000  # starts of each kind
STRETCH = 12  # steps
ENDING = 2  # spreads between having ended and going on
FARTHEST = 3.0  # spreads; no step counts for more in a distance
WILDEST = 100.0  # spreads; a path that runs away is recorded as staying there


class Paths(NamedTuple):
    """`values` are indexed (policy, column, point), and are taken from the trials' `origin`.

    A point is a step of a start. Its weight is its discount, or zero after an ending.
    """

    values: Array
    weights: Array


class Trials:
    """Half of the starts are those of the demonstrations, and the rest lie along them."""

    def __init__(
        self,
        columns: Columns,
        samples: Samples,
        discount: float,
        rng: np.random.Generator,
        count: int | None = None,
    ) -> None:
        self.columns, self.model = columns, columns.model
        # If the end of a trial mattered, a formula would be spent on what is left in store there.
        discount = min(discount, 1 - SIGHT / LONGEST)
        self.steps = STRETCH * math.ceil(round(SIGHT / (1 - discount) / STRETCH, 6))
        count = count or min(MOST_POINTS, MOST_NUMBERS // len(columns.texts)) // self.steps
        rows = rng.choice(samples.runs()[0], POOL), rng.integers(len(samples), size=POOL)
        self.pool = samples.states[np.ravel(rows, order="F")]  # for agents to train from
        self.starts = self.pool[:count]
        self._noise = self.model.noise and self.model.noise.sample((self.steps, count), rng)
        self.luck = rng.random((self.steps, count, 1))  # for policies that toss coins
        discounts = discount ** np.arange(self.steps, dtype=np.float32)
        self._weights = np.repeat(discounts / discounts.sum() / count, count)
        self.origin = columns.mean.round()  # Whole numbers stay exact.
        self._spread = columns.spread.astype(np.float32)[:, None]

    def run(self, policies: Policies, count: int = 1) -> Paths:
        noise = None if self._noise is None else np.tile(self._noise, (1, count, 1))
        vector = ModelVector(self.model, np.tile(self.starts, (count, 1)), noise)
        times = itertools.count()

        def act(states: Array) -> Array:
            actions = policies(states.reshape(count, len(self.starts), -1), next(times))
            return actions.reshape(len(states), -1)

        return self.paths(rollout(vector, act, self.steps))

    def total(self, cost: Cost, policy: Policy) -> float:
        """The policy's mean cost of a trial."""
        episodes = rollout(ModelVector(self.model, self.starts, self._noise), policy, self.steps)
        return float(episodes.costs(cost).mean())

    def paths(self, episodes: Trajectory) -> Paths:
        """From those of one policy after another. One that failed stays where it was."""
        values = self.columns.values(episodes.states, episodes.actions) - self.origin
        values = values.reshape(self.steps, -1, len(self.starts), len(self.origin))
        points = np.ascontiguousarray(values.transpose(1, 3, 0, 2), np.float32)
        points = points.reshape(*points.shape[:2], -1)
        np.clip(points, -1 - WILDEST * self._spread, 1 + WILDEST * self._spread, out=points)
        going = (episodes.running | episodes.failures).reshape(values.shape[:3]).swapaxes(0, 1)
        return Paths(points, going.reshape(len(points), -1) * self._weights)

    def offsets(self, paths: Paths, reference: Paths) -> Array:
        """A row for each policy, whose norm is its distance from the reference, in spreads.

        The order of the steps within a stretch is ignored, so that this is a Wasserstein distance.
        Otherwise a policy that only shifts the phase of a cycle would be as far off as any.
        """
        offsets = np.clip(self._sorted(paths) - self._sorted(reference), -FARTHEST, FARTHEST)
        shares = self._weights.reshape(-1, STRETCH, len(self.starts)).mean(axis=1)[..., None]
        offsets *= np.sqrt(shares / offsets.shape[1])
        return offsets.reshape(len(offsets), -1)

    def _sorted(self, paths: Paths) -> Array:
        """The controlled columns, and whether the episode goes on, in order within each stretch."""
        rows = self.columns.controlled
        values = paths.values[:, rows] / self._spread[rows]
        if self.model.terminates:
            running = np.sign(paths.weights)[:, None]
            values[:, -self.model.n_actions :] *= running
            values = np.concatenate([values, ENDING * running], axis=1)
        stretches = values.reshape(*values.shape[:2], -1, STRETCH, len(self.starts))
        return np.sort(stretches.swapaxes(3, 4))

    def distances(self, paths: Paths, reference: Paths) -> Array:
        return np.linalg.norm(self.offsets(paths, reference), axis=1).astype(float)
