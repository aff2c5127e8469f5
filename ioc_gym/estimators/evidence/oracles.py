"""Oracles: what an optimal agent would do at demonstrated states, under trial weights."""

from __future__ import annotations

import abc
import dataclasses
from typing import ClassVar, Self

import numpy as np

from ioc_gym._runtime import Array, rms
from ioc_gym._runtime.budget import exhausted
from ioc_gym.control.controllers.task import Controller, ControlTask
from ioc_gym.control.planner import (
    HORIZON,
    LONGEST_HORIZON,
    batches_of,
    iteration_price,
    optimise,
)
from ioc_gym.control.plans import Plan
from ioc_gym.control.sensitivity import Sensitivity
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.errors import percent
from ioc_gym.estimators.problem import Problem
from ioc_gym.estimators.tolerances import EXACT, INVISIBLE, TOLERATED_BIAS

SHUFFLES = 8  # enough that chance is measured to a few percent on a hundred samples
CLEAR_SIGNAL = 6  # standard deviations; far out, since the weights were fitted to raise it
PROBES = 24  # plans on which the effects of the horizon and of the noise are measured
PLANNER_ITERATIONS = 20  # A plan that needs more is no clean minimum, and no use as evidence.
COLD_ITERATIONS = 7  # the usual number, with the one for the sensitivities
# Changes of the optimal actions, as shares of the demonstrated actions' spread:
HORIZON_TOLERANCE = EXACT / 2  # by a longer horizon
UNREFINED_HORIZON_TOLERANCE = 5e-3  # the same, where the weights are checked but not sharpened
LARGE_NOISE_SHIFT = 0.05  # by process noise; too large for a first-order correction
NUDGE = 0.01  # the step of the difference quotient behind that correction


@dataclasses.dataclass(frozen=True)
class Response:
    """The optimal actions at some samples, and how they change with the weights."""

    samples: Samples
    actions: Array
    jacobian: Array  # indexed (sample, action coordinate, weight)
    finished: bool = dataclasses.field(default=True, kw_only=True)  # False if the budget ran out

    @property
    def residuals(self) -> Array:
        return self.samples.actions - self.actions

    def regret(self, spread: Array) -> float:
        """The expert's distance from optimal, over that of its own actions at the wrong states.

        It is 0 for an optimal expert and about 1 where the cost explains nothing.
        """
        chance = np.abs((shuffled(self.samples.actions) - self.actions) / spread).mean()
        return float(np.abs(self.residuals / spread).mean() / chance) if chance else 1.0

    def has_signal(self, spread: Array) -> bool:
        """Whether the optimal actions clearly rise and fall with the expert's."""
        seen, own = ((a - a.mean(axis=0)) / spread for a in (self.samples.actions, self.actions))
        agreement = np.sum(seen * own, axis=1)
        return bool(agreement.sum() > CLEAR_SIGNAL * np.linalg.norm(agreement))


@dataclasses.dataclass
class Oracle(abc.ABC):
    """Answers for one set of samples. The defaults are those of an exact oracle."""

    problem: Problem
    samples: Samples

    # The possible bias of a weight up to which this oracle confirms it; 0 if it never can.
    tolerated_bias: ClassVar[float] = TOLERATED_BIAS
    # Whether noise in the expert's actions leaves residuals that are independent of the states.
    isolates_noise: ClassVar[bool] = True
    # Whether weights that it cannot tell apart give the same policy everywhere.
    sees_whole_policy: ClassVar[bool] = True

    horizon_error: float = dataclasses.field(default=0.0, init=False)
    noise_shift: float = dataclasses.field(default=0.0, init=False)

    @abc.abstractmethod
    def __call__(self, weights: Array) -> Response | None:
        """None if these weights have no optimal policy."""

    @property
    def price(self) -> float:
        """About what a first answer is charged, for each sample."""
        return 0.0

    def at(self, samples: Samples) -> Self:
        return dataclasses.replace(self, samples=samples)

    def on(self, problem: Problem) -> Self:
        return dataclasses.replace(self, problem=problem)

    def longer(self, tolerance: float) -> Self | None:
        """An oracle that looks further ahead, if the last answer fell short by over `tolerance`."""
        return None

    def limitation(self, response: Response) -> str | None:
        """Why even a close match with this response would not confirm the weights."""
        return None

    def task(self, weights: Array) -> ControlTask:
        """The forward problem for these weights, with what this oracle knows of its solution."""
        cost, seen = self.problem.template.with_weights(weights), self.problem.subsample
        return ControlTask(cost, seen.states, seen.actions, cost.horizon or HORIZON)


@dataclasses.dataclass
class RiccatiOracle(Oracle):
    """The closed form of a linear-quadratic problem."""

    def __call__(self, weights: Array) -> Response | None:
        system, model = self.problem.linear_quadratic, self.problem.model
        if system is None or (policy := system.solve(weights)) is None:
            return None
        free = policy(self.samples.states)
        actions = np.clip(free, model.action_low, model.action_high)
        jacobian = policy.jacobian(self.samples.states) * (actions == free)[..., None]
        return Response(self.samples, actions, jacobian)


@dataclasses.dataclass
class PlannerOracle(Oracle):
    """Plans from each state, corrected to first order for the process noise."""

    horizon: int = HORIZON
    guide: Controller | None = None  # leads the first plans into the right basin
    _plans: Plan | None = dataclasses.field(default=None, init=False)

    def __call__(self, weights: Array) -> Response | None:
        cost, model = self.problem.template.with_weights(weights), self.problem.model
        with np.errstate(all="ignore"):
            guess = self._plans or Plan.first(cost, self.samples.states, self.horizon, self.guide)
            plans = optimise(cost, guess, PLANNER_ITERATIONS)
            finished = not exhausted()
            if np.median(plans.total) == np.inf:
                return None
            actions, minima = np.nan_to_num(plans.actions[0].T), 0
            jacobians: list[Array] = []
            for rows in batches_of(plans):
                linearised = Sensitivity(cost, plans.take(rows))
                if not jacobians:
                    self._probe(linearised)
                jacobians.append(np.nan_to_num(linearised.by_weights()))
                minima += linearised.law.convex.sum()
                if self.noise_shift > INVISIBLE:
                    actions[rows] += linearised.noise_shift(NUDGE * self.problem.spread)
        if minima < len(self.samples) / 2:
            return None
        self._plans = plans
        actions = np.clip(actions, model.action_low, model.action_high)
        return Response(self.samples, actions, np.concatenate(jacobians), finished=finished)

    @property
    def price(self) -> float:
        corrections = self.problem.model.n_actions * (self.noise_shift > INVISIBLE)
        iterations = COLD_ITERATIONS + corrections
        return iterations * iteration_price(self.problem.template, self.horizon)

    def longer(self, tolerance: float) -> Self | None:
        if self.horizon_error <= tolerance or self.horizon >= LONGEST_HORIZON:
            return None
        return dataclasses.replace(self, horizon=2 * self.horizon)

    def limitation(self, response: Response) -> str | None:
        misfit = float(rms(response.residuals / self.problem.spread))
        if self.noise_shift > LARGE_NOISE_SHIFT:
            return (
                f"Process noise moves the optimal actions by {percent(self.noise_shift)} of their "
                f"spread, so the planner can confirm them only to {percent(misfit)}. Check that "
                "the weights hold at other degrees=. MPC ignores this noise."
            )
        if self.horizon >= LONGEST_HORIZON and self.horizon_error > UNREFINED_HORIZON_TOLERANCE:
            remedy = "Try method='kkt'."
            return f"Plans of {self.horizon} steps are too short for this discount. {remedy}"
        return None

    def task(self, weights: Array) -> ControlTask:
        return dataclasses.replace(super().task(weights), horizon=self.horizon)

    def _probe(self, linearised: Sensitivity) -> None:
        """Measure, on a few plans, how much the finite horizon and the noise matter."""
        self.horizon_error, spread = 0.0, self.problem.spread
        if not len(rows := np.flatnonzero(linearised.plans.converged)):
            return
        few = linearised.take(rows[:: -(-len(rows) // PROBES)])
        if self.problem.template.horizon is None:
            # The upper quartile, since a few plans near a kink would mislead a maximum.
            self.horizon_error = float(np.quantile((few.horizon_error() / spread).max(1), 3 / 4))
        if self.problem.model.noise is not None:
            self.noise_shift = float(rms(few.noise_shift(NUDGE * spread) / spread))


def smooth_oracle(problem: Problem, samples: Samples, guide: Controller | None = None) -> Oracle:
    """The closed form where there is one, and otherwise the planner."""
    if problem.linear_quadratic is not None:
        return RiccatiOracle(problem, samples)
    return PlannerOracle(problem, samples, problem.template.horizon or HORIZON, guide)


def shuffled(actions: Array) -> Array:
    """Fixed shuffles on a new first axis, so that every candidate meets the same."""
    rng = np.random.default_rng(0)
    return np.array([rng.permutation(actions) for _ in range(SHUFFLES)])
