"""An estimate together with the evidence for it."""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np

from ioc_gym._runtime import Array, rms
from ioc_gym.data.checks.structure import FEWEST_SAMPLES, distinct_rows, systematic_size
from ioc_gym.data.container.samples import Samples
from ioc_gym.estimators.oracles import Oracle, PlannerOracle, Response, shuffled
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.regression import Regression

EXACT = 1e-3  # a misfit, in spreads of the actions, that is put down to numerical error
TOLERATED_BIAS = 0.02
MOST_OUTLIERS = 0.15
NO_BETTER_THAN_CHANCE = 0.8  # a regret


@dataclasses.dataclass(frozen=True)
class Candidate:
    """`regression` is None where the weights have no optimal policy to compare with."""

    problem: Problem
    estimate: Estimate
    oracle: Oracle
    regression: Regression | None
    covariance: Array | None = None  # of the importances; only refinement gives one
    local: bool = False  # whether the evidence shows only that short stretches are optimal

    @classmethod
    def examine(
        cls, problem: Problem, estimate: Estimate, oracle: Oracle, samples: Samples
    ) -> Candidate:
        response = oracle(estimate.weights, samples)
        regression = None if response is None else Regression(problem, estimate.weights, response)
        return cls(problem, estimate, oracle, regression)

    @property
    def tabular(self) -> bool:
        """Whether the evidence comes from a grid, which is too coarse to confirm any weights."""
        return self.regression is not None and self.regression.response.advantage_ratio is not None

    @property
    def noise_shift(self) -> float:
        """How far process noise moves optimal actions, where the oracle only approximates that."""
        return self.oracle.noise_shift if isinstance(self.oracle, PlannerOracle) else 0.0

    @cached_property
    def suboptimality(self) -> float:
        """The estimator's own figure, or the same ratio with a loss quadratic in the actions."""
        if np.isfinite(self.estimate.suboptimality):
            return self.estimate.suboptimality
        if self.regression is None:
            return 1.0
        box, spread = self.problem.region[self.problem.model.n_states :], self.problem.spread
        uniform = np.square(self.regression.response.actions - box.centre) + box.radius**2 / 3
        return min(self.misfit**2 / float(np.mean(uniform / spread**2)), 1.0)

    @cached_property
    def regret(self) -> float:
        return np.inf if self.regression is None else regret(self.problem, self.regression.response)

    @cached_property
    def misfit(self) -> float:
        """The root mean square of the action errors, in spreads."""
        return np.inf if self.regression is None else float(rms(self.regression.residuals))

    @property
    def has_free_directions(self) -> bool:
        return self.regression is not None and self.regression.invisible.size > 0

    @property
    def scale(self) -> float:
        """The size of most action errors, whatever the outliers."""
        return np.inf if self.regression is None else float(self.regression.scale.max())

    @cached_property
    def systematic(self) -> float:
        """The part of the misfit that cannot be put down to noise in the expert's actions."""
        r = self.regression
        if r is None or self.local or self.tabular:
            return self.misfit
        if self.misfit < EXACT or len(distinct_rows(r.response.samples.states)) < FEWEST_SAMPLES:
            return self.misfit
        if r.outlier_share(10 * EXACT) > MOST_OUTLIERS:
            return self.misfit
        samples = r.response.samples
        return float(rms(systematic_size(samples.states, r.testable_residuals(), samples.linked)))

    @cached_property
    def possible_bias(self) -> Array:
        """The most by which errors as large as the systematic misfit could move each importance."""
        assert self.regression is not None
        r = self.regression
        return self.systematic * np.linalg.norm(r.directions / r.strengths, axis=1)

    @cached_property
    def useless(self) -> bool:
        """Whether the recovered policy fits the expert no better than it fits shuffled actions."""
        if self.regression is None:
            return True
        # Shuffling changes nothing if the optimal action is constant.
        if self.regret < NO_BETTER_THAN_CHANCE or self.misfit < EXACT:
            return False
        # Under heavy noise that is true of the right policy too, but its signal still shows.
        response = self.regression.response
        seen = (response.samples.actions - response.samples.actions.mean(0)) / self.problem.spread
        own = (response.actions - response.actions.mean(0)) / self.problem.spread
        agreement = np.sum(seen * own, axis=1)
        return self.systematic > EXACT or not agreement.sum() > 6 * np.linalg.norm(agreement)

    @cached_property
    def explains(self) -> bool:
        """Whether the expert is optimal for this cost, up to noise in its actions."""
        if self.regression is None or self.tabular or self.useless or self.systematic > EXACT:
            return False
        # Short stretches with fixed ends fit nearly any cost, so there the bar is higher.
        allowed = TOLERATED_BIAS / (10 if self.local else 1)
        sizes = np.maximum(np.abs(self.regression.importance), 0.05)
        return bool(np.all(self.possible_bias < allowed * sizes))


def regret(problem: Problem, response: Response) -> float:
    """The expert's distance from optimal, over that of its own actions taken at the wrong states.

    It is 0 for an optimal expert and about 1 where the cost explains nothing.
    """
    if response.advantage_ratio is not None:
        return float(np.sqrt(response.advantage_ratio))  # Advantages grow as squared distances.
    chance = np.abs((shuffled(response.samples.actions) - response.actions) / problem.spread).mean()
    return float(np.abs(response.residuals / problem.spread).mean() / chance) if chance else 1.0
