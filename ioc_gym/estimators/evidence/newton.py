"""The one optimiser of likelihoods: Newton's method with the expected curvature, under a prior."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg

from ioc_gym._runtime import Array, progress
from ioc_gym._runtime.budget import exhausted
from ioc_gym.estimators.tolerances import NEGLIGIBLE, TO_THE_BOUND

MOST_ITERATIONS, CG_STEPS = 200, 50
CG_TOLERANCE = 0.05
MANY = 1000  # times the tolerance, for a gain that is spread over more weights than that
FIRST_RADIUS, GROWTH, SHRINKAGE = 0.3, 3, 2
SUFFICIENT = 0.1  # of the gain that a step's slope promises


class Point(Protocol):
    """Some unknowns, with whatever has been worked out for them."""

    @property
    def weights(self) -> Array: ...

    def moved(self, weights: Array) -> Self:
        """Another point, whose work may start from this one's."""


P = TypeVar("P", bound=Point)


class Local(NamedTuple, Generic[P]):
    """The slopes and the expected curvature of a loss at some point.

    `loss` is in nats, at that point or at any that a step from it reaches. Where the gradient is
    not that of one loss everywhere, `drift` is what its own slopes have beyond the information.
    """

    gradient: Array
    information: Array | LinearOperator
    loss: Callable[[P], float]
    drift: Array | None = None


@dataclasses.dataclass(frozen=True)
class Prior:
    """A wide normal law, times a `power` of each `positive` weight, which keeps it off zero."""

    spreads: Array
    positive: Array
    centre: Array | float = 0.0
    power: float = 1.0

    @property
    def start(self) -> Array:
        return NEGLIGIBLE * self.spreads * self.positive

    def loss(self, weights: Array) -> float:
        barrier = self.power * np.log(weights[self.positive]).sum()
        return float(np.square((weights - self.centre) / self.spreads).sum() / 2 - barrier)

    def derivatives(self, weights: Array) -> tuple[Array, Array]:
        barrier = self.positive / np.where(self.positive, weights, 1)
        pull = (weights - self.centre) / self.spreads**2 - self.power * barrier
        return pull, self.spreads**-2.0 + self.power * barrier**2


class Optimum(NamedTuple, Generic[P]):
    point: P
    information: Array | LinearOperator  # of the data alone, without the prior
    converged: bool


def maximise(
    start: P,
    near: Callable[[P], Local[P]],
    prior: Prior,
    enough: float,
    radius: float = FIRST_RADIUS,
) -> Optimum[P]:
    """Lower the loss that `near` describes, until a step would gain under `enough` nats.

    A sure choice has no curvature, so steps are damped in proportion to the gradient, which keeps
    them within a `radius` (Doikov, 2023). That is in the prior's spreads, and adapts.
    """
    point = start
    for iteration in progress(range(MOST_ITERATIONS), "Maximising the likelihood"):
        gradient, information, loss_at, drift = near(point)
        if iteration and exhausted():
            break
        pull, stiffness = prior.derivatives(point.weights)
        gradient = gradient + pull
        loss = loss_at(point) + prior.loss(point.weights)
        tolerance = enough * (MANY if len(gradient) > MANY else 1)
        while True:
            damping = np.linalg.norm(gradient * prior.spreads) / radius / prior.spreads**2
            step = -_solved(information, drift, stiffness + damping, gradient)
            gain = -step @ gradient
            if abs(gain) < 2 * tolerance:  # Under a small radius, the rest is the values' error.
                return Optimum(point, information, True)
            shrinking = (-step / np.where(prior.positive, point.weights, np.inf)).max()
            share = 1 / max(shrinking / TO_THE_BOUND, 1)
            trial = point.moved(point.weights + share * step)
            if loss_at(trial) + prior.loss(trial.weights) < loss - SUFFICIENT * share * abs(gain):
                break
            if exhausted():
                return Optimum(point, information, False)
            radius = min(radius, float(np.linalg.norm(step / prior.spreads))) / SHRINKAGE
        point, radius = trial, radius * GROWTH
    return Optimum(point, information, False)


def inverse(precision: Array) -> Array:
    """The inverse of a positive definite matrix, or of each in a stack."""
    scale, matrix = _equilibrated(precision)
    return np.asarray(scale[..., None, :] * np.linalg.inv(matrix) * scale[..., None])


def _equilibrated(precision: Array) -> tuple[Array, Array]:
    """A scale for each unknown, whose units may differ widely, and the matrix in those scales."""
    scale = precision.diagonal(axis1=-2, axis2=-1) ** -0.5
    matrix = scale[..., None, :] * precision * scale[..., None]
    np.einsum("...ii->...i", matrix)[:] += scale.shape[-1] * np.finfo(float).eps
    return scale, matrix


def _solved(
    information: Array | LinearOperator, drift: Array | None, stiffness: Array, side: Array
) -> Array:
    if isinstance(information, np.ndarray):
        scale, matrix = _equilibrated(information + np.diag(stiffness))
        if drift is not None:
            return scale * np.linalg.solve(matrix + scale * drift * scale[:, None], scale * side)
        return scale * linalg.cho_solve(linalg.cho_factor(matrix), scale * side)
    whole = information + aslinearoperator(sparse.diags_array(stiffness))
    return np.asarray(cg(whole, side, rtol=CG_TOLERANCE, maxiter=CG_STEPS)[0])
