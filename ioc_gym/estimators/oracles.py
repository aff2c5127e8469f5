"""Oracles: what an optimal agent would do at demonstrated states, under trial weights."""

from __future__ import annotations

import dataclasses
from typing import Protocol

import numpy as np

from ioc_gym._runtime import Array, rms
from ioc_gym.control.controllers import HORIZON, Controller
from ioc_gym.control.planner import Plan, batches_of, optimise
from ioc_gym.control.sensitivity import Sensitivity
from ioc_gym.cost import Cost
from ioc_gym.data.container.samples import Samples
from ioc_gym.estimators.problem import Problem

LONGEST_HORIZON = 512
HORIZON_TOLERANCE = 5e-4  # This and the next are shares of the actions' spread.
NEGLIGIBLE_NOISE_SHIFT, LARGE_NOISE_SHIFT = 1e-4, 0.05
PROBES = 24
PLANNER_ITERATIONS = 20


@dataclasses.dataclass(frozen=True)
class Response:
    samples: Samples
    actions: Array
    jacobian: Array  # indexed (sample, action coordinate, weight)
    advantage_ratio: float | None = None  # the expert's loss over that of its shuffled actions

    @property
    def residuals(self) -> Array:
        return self.samples.actions - self.actions


class Oracle(Protocol):
    def __call__(self, weights: Array, samples: Samples) -> Response | None:
        """None if these weights have no optimal policy."""


@dataclasses.dataclass
class RiccatiOracle:
    problem: Problem

    def __call__(self, weights: Array, samples: Samples) -> Response | None:
        assert self.problem.linear_quadratic is not None
        policy = self.problem.linear_quadratic.solve(weights)
        if policy is None:
            return None
        return Response(samples, policy(samples.states), policy.jacobian(samples.states))


@dataclasses.dataclass
class PlannerOracle:
    """Plans from each state, corrected to first order for the process noise."""

    problem: Problem
    horizon: int = HORIZON
    guide: Controller | None = None  # leads the first plans into the right basin
    horizon_error: float = 0.0
    noise_shift: float = 0.0
    _last: tuple[Samples, Plan] | None = None

    def __call__(self, weights: Array, samples: Samples) -> Response | None:
        cost, model = self.problem.blank.with_weights(weights), self.problem.model
        with np.errstate(all="ignore"):
            plans = optimise(cost, self._guess(cost, samples), PLANNER_ITERATIONS)
            if np.mean(np.isfinite(plans.total)) < 0.5:
                return None
            self._probe(cost, plans)
            actions, jacobians, minima = np.nan_to_num(plans.actions[0].T), [], 0
            for rows in batches_of(plans):
                local = Sensitivity(cost, plans.take(rows))
                jacobians.append(np.nan_to_num(local.by_weights()))
                minima += local.law.convex.sum()
                if self.noise_shift > NEGLIGIBLE_NOISE_SHIFT:
                    actions[rows] += local.noise_shift(self._nudges)
        if minima < len(samples) / 2:
            return None
        self._last = samples, plans
        actions = np.clip(actions, model.action_low, model.action_high)
        return Response(samples, actions, np.concatenate(jacobians))

    def longer(self, tolerance: float) -> PlannerOracle | None:
        """An oracle with twice the horizon, if the last plans fell short by over `tolerance`."""
        if self.horizon_error <= tolerance or self.horizon >= LONGEST_HORIZON:
            return None
        return PlannerOracle(self.problem, 2 * self.horizon, self.guide)

    @property
    def _nudges(self) -> Array:
        return 0.01 * self.problem.spread

    def _guess(self, cost: Cost, samples: Samples) -> Plan:
        if self._last is not None and self._last[0] is samples:
            return self._last[1]
        if self.guide is not None:
            return Plan.following(cost, self.guide, samples.states, self.horizon)
        return Plan.at_rest(cost, samples.states, self.horizon)

    def _probe(self, cost: Cost, plans: Plan) -> None:
        """Measure, on a few plans, how much the finite horizon and the noise matter."""
        rows = np.flatnonzero(plans.converged)
        if not len(rows):
            self.horizon_error = 0.0
            return
        local = Sensitivity(cost, plans.take(rows[:: -(-len(rows) // PROBES)]))
        spread = self.problem.spread
        self.horizon_error = float(np.quantile((local.horizon_error() / spread).max(axis=1), 0.75))
        if cost.model.noise is not None:
            self.noise_shift = float(rms(local.noise_shift(self._nudges) / spread))


def smooth_oracle(problem: Problem) -> RiccatiOracle | PlannerOracle:
    return PlannerOracle(problem) if problem.linear_quadratic is None else RiccatiOracle(problem)


def shuffled(actions: Array) -> Array:
    """Eight fixed shuffles on a new first axis, so that every candidate meets the same."""
    rng = np.random.default_rng(0)
    return np.array([rng.permutation(actions) for _ in range(8)])
