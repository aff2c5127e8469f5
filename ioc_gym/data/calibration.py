"""Fit a model's physical parameters to logged transitions."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from scipy import optimize

from ioc_gym._runtime import Array, one_blas_thread, rms
from ioc_gym.data.checks.inspection import inspect
from ioc_gym.data.checks.structure import systematic_size
from ioc_gym.data.checks.transitions import Transitions
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.inference import CONVERGED
from ioc_gym.data.summary_text import bullet, table
from ioc_gym.errors import InputError, listed
from ioc_gym.problem.model import Model

ROUNDS = 3  # Each weighs the states by the errors that the one before left.
HUBER = 2.5  # standard deviations, beyond which an error counts only linearly
FLAT = 1e-7  # of the largest singular value: that of parameters which the data cannot separate
BLOCKS = 30  # of successive steps, whose errors may be alike within each


@dataclasses.dataclass(frozen=True)
class Calibration:
    """A model with fitted parameters.

    Attributes:
        model: a fit on it adds the parameters' uncertainty to the weights' standard errors.
        parameters, standard_errors: by name. One that the data cannot determine has infinite error.
        warnings: what the data cannot determine, and how it still disagrees with the model.
    """

    model: Model
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        errors = self.standard_errors
        rows = [(name, f"{v:.6g}", f"{errors[name]:.2g}") for name, v in self.parameters.items()]
        lines = table(("parameter", "value", "std. error"), rows, words=1)
        return "\n".join([*lines, *map(bullet, self.warnings)])


@one_blas_thread()
def calibrate(
    make_model: Callable[..., Model], demonstrations: Any, parameters: Mapping[str, float]
) -> Calibration:
    """Fit the keywords of `make_model` so that its one-step predictions match the demonstrations.

    `parameters` has a first guess for each keyword to fit. The demonstrations are whatever
    `CostLearner` takes, and need successive states and their actions, but no expert.
    """
    if not callable(make_model):
        raise TypeError(f"make_model={make_model!r} cannot be called. Pass a function.")
    first = _first_guesses(parameters)
    sizes = np.where(first == 0, 1, np.abs(first))  # A point has the parameters in these units.

    def named(point: Array) -> dict[str, float]:
        return dict(zip(parameters, (point * sizes).tolist(), strict=True))

    def family(point: Array) -> Model:
        if not isinstance(model := make_model(**named(point)), Model):
            raise TypeError(f"make_model returned {model!r}. Make it return an ioc_gym.Model.")
        return model

    point = first / sizes
    steps = Demonstrations.of(demonstrations, family(point))
    if not steps.actions.shape[1]:
        raise InputError("Without actions, a wrong model passes for other actions. Log them.")
    for _ in range(ROUNDS):
        seen = _transitions(steps, family(point))
        solve = partial(optimize.least_squares, _residuals(family, seen), jac="3-point")
        point = solve(point, loss="huber", f_scale=HUBER, xtol=CONVERGED, ftol=CONVERGED).x
    plain = solve(point, max_nfev=1)  # This only evaluates, and without Huber's weights.
    root, flat = _uncertainty(plain.fun, plain.jac, seen)
    errors = np.where(flat, np.inf, np.linalg.norm(root, axis=1))

    model = copy.copy(family(point))
    variants = tuple(family(point + column).dynamics for column in root.T)
    model.traits = dataclasses.replace(model.traits, variants=variants)
    warnings = [text for _, text in inspect(steps, model).findings if text not in steps.notes]
    if flat.any():
        names = listed(compress(parameters, flat))
        warnings.insert(0, f"The data cannot determine {names}. Fit fewer parameters.")
    return Calibration(model, named(point), named(errors), tuple(warnings))


def _first_guesses(given: Mapping[str, float]) -> Array:
    with contextlib.suppress(AttributeError, TypeError, ValueError):
        first = np.array(list(given.values()), float)
        if first.ndim == 1 and first.size and np.isfinite(first).all():
            return first
    raise InputError(f"parameters={given!r} are no first guesses. Pass a dict like {{'mass': 1}}.")


def _transitions(steps: Demonstrations, model: Model) -> Transitions:
    if (seen := inspect(steps, model).transitions) is None:
        raise InputError(
            "The demonstrations show no step with the state after it, so they say nothing of the "
            "dynamics. Pass episodes, as a list of (observations, actions) pairs."
        )
    return seen


def _residuals(family: Callable[[Array], Model], seen: Transitions) -> Callable[[Array], Array]:
    """From (parameters,) to (transitions * states,) errors, in units of those that were `seen`."""
    least = CONVERGED * (np.abs(seen.following).max(axis=0) + seen.spread)
    units = np.maximum(rms(seen.mean_errors, 0), least)
    return lambda at: (dataclasses.replace(seen, model=family(at)).mean_errors / units).ravel()


def _uncertainty(errors: Array, jacobian: Array, seen: Transitions) -> tuple[Array, Array]:
    """A square root of the parameters' covariance, and which of them are not determined at all."""
    basis, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
    kept = strengths > FLAT * strengths[0]
    basis, to_parameters = basis[:, kept], directions[kept].T / strengths[kept]
    scores = (basis * errors[:, None]).reshape(*seen.states.shape, kept.sum()).sum(axis=1)
    blocks = np.array([part.sum(axis=0) for part in np.array_split(scores, min(BLOCKS, len(seen)))])
    # The estimate by blocks allows for correlation but is itself noisy, so it can only add.
    scatter = max((scores.T @ scores, blocks.T @ blocks), key=np.trace)
    # An error that the state predicts does not average out, and could all have gone into the fit.
    systematic = systematic_size(seen.states, errors.reshape(len(seen), -1))
    leverage = np.square(basis).reshape(*seen.states.shape, kept.sum()).sum(axis=0)
    scatter += np.diag(len(seen) * systematic**2 @ leverage)
    least = CONVERGED**2 * np.eye(jacobian.shape[1])
    variances, axes = np.linalg.eigh(to_parameters @ scatter @ to_parameters.T + least)
    return axes * np.sqrt(np.abs(variances)), (np.abs(directions[~kept]) > FLAT**0.5).any(axis=0)
