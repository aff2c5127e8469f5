"""The evidence of an oracle: how closely the optimal actions match the expert's."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import Self

import numpy as np

from ioc_gym._runtime import TINY, Array, rms
from ioc_gym.control.selection import OptimalControl
from ioc_gym.data.checks.structure import (
    FEWEST_SAMPLES,
    distinct_rows,
    foreseen_size,
    systematic_size,
)
from ioc_gym.estimators.evidence.candidate import Candidate
from ioc_gym.estimators.evidence.episodes import odd_episodes
from ioc_gym.estimators.evidence.estimates import (
    BY_EPISODE,
    Estimates,
    by_name,
    normal_log_likelihood,
    to_unit_norm,
    variances_of,
)
from ioc_gym.estimators.evidence.oracles import Oracle, Response
from ioc_gym.estimators.evidence.regression import Regression
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.tolerances import EXACT, MINOR, NUMERICAL, TOLERATED_BIAS
from ioc_gym.problem.kernel import with_step
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import Model

MOST_OUTLIERS = 0.15  # A larger share is another behaviour, and no mere glitches.
NO_BETTER_THAN_CHANCE = 0.8  # a regret; 1, less what fitting and sampling can take off
FEWEST_ERRORS = 10  # in effect; the fewest samples of normal noise that can be tested make 20
EVEN = 0.3  # the median error over the misfit; it is 0.67 for normal noise


@dataclasses.dataclass(frozen=True)
class Match(Candidate):
    """`regression` is None where the weights have no optimal policy to compare with."""

    oracle: Oracle
    regression: Regression | None
    refined_covariance: Array | None = None  # of the importances; only refinement gives one
    interrupted: bool = False  # whether the budget ended its refinement
    beyond_oracle: bool = False  # whether the estimator fits the expert better than the oracle can

    @classmethod
    def examine(cls, problem: Problem, estimate: Estimate, oracle: Oracle) -> Self:
        response = oracle(estimate.weights)
        regression = None if response is None else Regression(problem, estimate.weights, response)
        return cls(problem, estimate, oracle, regression)

    @property
    def leaves_only_noise(self) -> bool:
        """Whether it explains the expert, with not even a hint of a pattern in what is left.

        Errors that gather in a few steps may be a misfit that shows only where much happens.
        """
        if not self.explains or self.regression is None:
            return False
        even = np.median(np.abs(self.regression.residuals)) > EVEN * self.misfit
        return bool(even or self.misfit < EXACT * EVEN)

    @cached_property
    def finished(self) -> bool:
        """Unfinished work may leave a misfit that passes for noise, so it confirms nothing."""
        return not self.interrupted and (self.response is None or self.response.finished)

    @property
    def description(self) -> str:
        refined = self.refined_covariance is not None
        return self.estimate.description + " with refinement" * refined

    @cached_property
    def response(self) -> Response | None:
        return None if self.regression is None else self.regression.response

    @cached_property
    def control(self) -> OptimalControl:
        task = self.oracle.task(self.estimate.weights)
        return OptimalControl(dataclasses.replace(task, known_value=self.estimate.value))

    @cached_property
    def suboptimality(self) -> float:
        """The estimator's own figure, or the same ratio with a loss quadratic in the actions."""
        if np.isfinite(self.estimate.suboptimality):
            return self.estimate.suboptimality
        if self.response is None:
            return 1.0
        box, spread = self.problem.region[self.problem.model.n_states :], self.problem.spread
        uniform = np.square(self.response.actions - box.centre) + box.radius**2 / 3
        return min(self.misfit**2 / float(np.mean(uniform / spread**2)), 1.0)

    @cached_property
    def regret(self) -> float:
        return np.inf if self.response is None else self.response.regret(self.problem.spread)

    @cached_property
    def misfit(self) -> float:
        """The root mean square of the action errors, in spreads."""
        return np.inf if self.regression is None else float(rms(self.regression.residuals))

    @property
    def typical_error(self) -> float:
        """The size of most action errors, whatever the outliers."""
        return np.inf if self.regression is None else float(self.regression.scale.max())

    @cached_property
    def systematic(self) -> float:
        """The part of the misfit that cannot be put down to noise in the expert's actions."""
        r = self.regression
        if r is None or not self.oracle.isolates_noise or self.misfit < EXACT:
            return self.misfit
        samples = r.response.samples
        errors, rows = r.testable_residuals(), distinct_rows(samples.states)
        if len(rows) < FEWEST_SAMPLES or r.outliers.mean() > MOST_OUTLIERS:
            return self.misfit
        if r.outlier_information > 1 / 2:  # The fit has set aside the very steps that test it.
            return self.misfit
        # An oracle can afford few samples, but all the others also show what the expert would do.
        guesses = self.problem.subsample.precedents(samples) - r.response.actions
        foreseen = foreseen_size(errors[rows], np.nan_to_num(guesses / self.problem.spread)[rows])
        patterned = systematic_size(samples.states, errors, samples.linked)
        found = float(rms(np.fmax(patterned, foreseen)))
        # Errors that gather in a handful of steps are too few to test, however many steps idle.
        squares = np.square(r.residuals[~r.outliers]).mean(axis=1)
        if squares.sum() ** 2 < FEWEST_ERRORS * squares @ squares:
            return max(found, float(np.sqrt(squares.mean())))
        return found

    @cached_property
    def possible_bias(self) -> float:
        """The largest share by which errors of the systematic misfit's size could move a weight."""
        if (r := self.regression) is None:
            return np.inf
        moves = self.systematic * np.linalg.norm(r.directions / r.strengths, axis=1)
        return float(np.max(moves / np.maximum(np.abs(r.importance), MINOR)))

    @cached_property
    def useless(self) -> bool:
        if self.response is None:
            return True
        # Shuffling changes nothing if the optimal action is constant.
        if self.regret < NO_BETTER_THAN_CHANCE or self.misfit < EXACT:
            return False
        # Under heavy noise the right policy is no better either, but its signal still shows.
        return self.systematic > EXACT or not self.response.has_signal(self.problem.spread)

    @cached_property
    def explains(self) -> bool:
        if self.useless or not self.finished or self.systematic > EXACT:
            return False
        return self.possible_bias < self.oracle.tolerated_bias

    @cached_property
    def settled(self) -> bool:
        if self.regression is None or self.useless or not self.finished:
            return False
        # Fragments can leave open what whole episodes would decide.
        if self.regression.invisible.size and not self.oracle.sees_whole_policy:
            return False
        pinned = bool(self.oracle.tolerated_bias) and self.possible_bias < TOLERATED_BIAS
        return pinned or self.beyond_oracle

    @cached_property
    def odd_episodes(self) -> Array:
        if self.regression is None or not self.oracle.tolerated_bias or self.misfit < EXACT:
            return super().odd_episodes
        return odd_episodes(self.regression)

    @cached_property
    def covariance(self) -> Array | None:
        """The importances' covariance. Unrefined ones are off by refinement's next step too."""
        r = self.regression
        if r is None or not self.oracle.tolerated_bias or self.useless or r.invisible.size:
            return None
        # With an exact expert, what is left is numerical error, which does not average out.
        numerical = (NUMERICAL + self.systematic * (self.systematic < EXACT)) / r.strengths
        floor = (r.directions * numerical) @ (r.directions * numerical).T
        if self.refined_covariance is not None:
            return floor + self.refined_covariance
        return floor + r.covariance() + np.outer(r.step, r.step)

    @cached_property
    def standard_errors(self) -> Array:
        weights, scales = self.estimate.weights, self.problem.scales
        if self.covariance is None:
            return super().standard_errors
        to_weights = to_unit_norm(weights) * np.linalg.norm(weights * scales) / scales
        variances = variances_of(to_weights, self.covariance)
        # The parameters of a calibrated model are uncertain too.
        plain = plain_of(self.problem.model)
        for step in plain.traits.variants:
            variances += np.square(self.shift(self.on(with_step(plain, step))))
        return np.sqrt(variances)

    @cached_property
    def estimates(self) -> Estimates | None:
        """Refinement maximises a likelihood of the actions, unless those are exact."""
        noisy = self.oracle.isolates_noise and self.typical_error >= EXACT
        if self.response is None or self.refined_covariance is None or not noisy:
            return None
        names, misses = self.problem.template.features, self.response.residuals
        named = by_name(names, self.estimate.weights), by_name(names, self.standard_errors)
        total = normal_log_likelihood(misses, np.mean(misses**2, axis=0) + TINY)
        found = Estimates(*named, total, len(misses), BY_EPISODE)
        return found if np.isfinite(self.standard_errors).all() else None

    def on(self, model: Model) -> Self:
        """The evidence for the same weights under another model."""
        problem = self.problem.supposing(self.oracle.samples, model)
        return self.examine(problem, self.estimate, self.oracle.on(problem))

    def shift(self, other: Match) -> Array:
        """How the weights differ once each has had its last step, on the same samples."""
        if self.regression is None or other.regression is None:
            return np.full(len(self.estimate.weights), np.nan)
        return other.regression.weights_after(1) - self.regression.weights_after(1)
