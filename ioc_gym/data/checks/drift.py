"""Errors of a model that are small in each step but significant over them all."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import linalg, special

from ioc_gym._runtime import TINY, Array, rms
from ioc_gym.data.checks.structure import predictor_of
from ioc_gym.data.checks.transitions import Transitions
from ioc_gym.problem.kernel import with_step
from ioc_gym.problem.model import Model
from ioc_gym.wsos.basis import Region

FALSE_ALARMS = 1e-3  # the chance that the right model's noise shows any drift
COLLINEAR = 1e-3  # Along a direction in which the data varies less, no slope is fitted.


def mended_models(seen: Transitions) -> Iterator[tuple[str, Model]]:
    """Models with the significant linear part of the errors added, each with a phrase on it.

    Under feedback the actions follow the states, so the data cannot say whether the error lies
    in the effect of the one or of the other. There is a model for each reading.
    """
    model, n = seen.model, seen.model.n_states
    # Noise in the log of an action would pass for a weaker effect.
    errors, intended = seen.mean_errors, predictor_of(seen.states, seen.actions)(seen.states)
    for of_actions, causes in ((True, intended), (False, seen.states)):
        centre, spread = causes.mean(axis=0), Region.around(causes).radius
        design = np.c_[np.ones(len(seen)), (causes - centre) / spread]
        chances = np.array([_chance(design, column) for column in errors.T])
        slopes = np.linalg.lstsq(design, errors, rcond=COLLINEAR)[0]
        evident = (chances < FALSE_ALARMS / (2 * n)) & (rms(design @ slopes, 0) > seen.rounding)
        if evident.any():
            worst = np.where(evident, chances, 1).argmin()
            sigmas = -special.ndtri(chances[worst] / 2)
            size = f"{sigmas:.0f} standard errors" if np.isfinite(sigmas) else "far more than noise"
            slopes = slopes * evident / np.r_[1, spread][:, None]
            mended = with_step(model, partial(_drifting_step, model, of_actions, centre, slopes))
            yield f"its steps of {model.state_names[worst]!r} are off by {size}", mended


def _chance(design: Array, errors: Array) -> float:
    """The p-value of a Wald test of all the slopes.

    A row's variance is its own squared leave-one-out residual or the mean one, whichever is larger.
    That allows for noise of varying size, and does not trust a few rows that happen to fit.
    """
    basis = linalg.orth(design, rcond=COLLINEAR)
    slopes, leverage = basis.T @ errors, np.square(basis).sum(axis=1)
    if len(errors) <= 2 * len(slopes):
        return 1.0
    squares = np.square((errors - basis @ slopes) / np.maximum(1 - leverage, COLLINEAR))
    variances = np.maximum(squares, squares.mean() + TINY)
    wald = slopes @ np.linalg.solve(basis.T * variances @ basis, slopes)
    return float(special.fdtrc(len(slopes), len(errors) - len(slopes), wald / len(slopes)))


def _drifting_step(
    model: Model, of_actions: bool, centre: Array, slopes: Array, x: Array, a: Array, *w: Array
) -> Array:
    """`slopes` has the drift at the centre, and then its slope along each cause."""
    return model.dynamics(x, a, *w) + slopes[0] + ((a if of_actions else x) - centre) @ slopes[1:]
