"""Find the physics under which some steps were taken."""

from __future__ import annotations

import dataclasses
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ioc_gym._runtime import Array, rms
from ioc_gym.problem.kernel import surprise, with_step
from ioc_gym.problem.model import Model

TYPICAL_MISS = 0.05  # spreads; far larger ones are put down to a knock or a reset
NOTABLE_MISS = 0.02  # spreads; feedback absorbs less. To double a factor must mend as much.
FACTORS = 0.01, 10.0  # the least and the most
PROBE, MOST_TRIES = 0.01, 12  # the change of a factor in a difference quotient; the solver's steps


class Witnessed(NamedTuple):
    """Steps of the real system, a row each."""

    states: Array
    actions: Array
    following: Array

    def misses(self, model: Model, spread: Array) -> Array:
        """Of the model's predictions, in spreads."""
        predicted = model.step(self.states, self.actions)
        return np.nan_to_num(surprise(model, self.following, predicted) / spread, nan=1.0)

    def usual_miss(self, model: Model, spread: Array) -> float:
        return float(np.median(rms(self.misses(model, spread), axis=1)))


def identified(model: Model, steps: Witnessed, spread: Array) -> Model:
    """The model with the factors on its parameters that predict these steps best."""
    physics = model.traits.physics
    assert physics is not None

    def residuals(factors: Array) -> Array:
        misses = steps.misses(with_step(model, physics.retuned(factors)), spread)
        return np.r_[misses.ravel(), NOTABLE_MISS * (factors - 1)]

    def slopes(factors: Array) -> Array:
        probes = factors + PROBE * np.eye(len(factors))
        return (np.array([residuals(each) for each in probes]) - residuals(factors)).T / PROBE

    robustly = partial(optimize.least_squares, loss="soft_l1", f_scale=TYPICAL_MISS)
    start = np.ones(physics.factor_count)
    found = robustly(residuals, start, slopes, FACTORS, ftol=0.02, max_nfev=MOST_TRIES)
    step = physics.retuned(found.x)
    retuned, prices = with_step(model, step), [price for _, price in model.traits.coarse_models]
    coarse_models = tuple(zip(step.coarse_models(), prices, strict=True))
    retuned.traits = dataclasses.replace(retuned.traits, coarse_models=coarse_models)
    return retuned
