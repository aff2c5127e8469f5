"""Many small problems at once.

Arrays here carry the batch on their last axis, so that NumPy's inner loops run along it rather
than along a matrix of two or three entries.
"""

from __future__ import annotations

import dataclasses
from typing import Self

import numpy as np

from ioc_gym._runtime import Array


@dataclasses.dataclass
class Batch:
    """A record of arrays that share their last axis."""

    def copy(self) -> Self:
        return type(self)(*(array.copy() for array in vars(self).values()))

    def take(self, index: Array) -> Self:
        return type(self)(*(array.take(index, axis=-1) for array in vars(self).values()))

    def put(self, index: Array | slice, other: Self) -> None:
        for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            mine[..., index] = theirs


def times(matrix: Array, other: Array) -> Array:
    """matrix @ other, for a vector or a matrix."""
    return np.einsum("ijb,jb->ib" if other.ndim == 2 else "ijb,jkb->ikb", matrix, other)


def transposed_times(matrix: Array, other: Array) -> Array:
    return np.einsum("jib,jb->ib" if other.ndim == 2 else "jib,jkb->ikb", matrix, other)


def solve_box_qp(
    hessian: Array, gradient: Array, low: Array, high: Array
) -> tuple[Array, Array, Array]:
    """Minimise g'k + k'Hk / 2 over low <= k <= high, a box that contains 0, by active sets.

    Returns k; the inverse of H on the coordinates left free, zero elsewhere; and whether H is
    positive definite on those.
    """
    if len(gradient) == 1:
        definite = hessian[0] > 0
        curvature = np.where(definite, hessian[0], np.inf)
        target = -gradient / curvature
        step = np.minimum(np.maximum(target, low), high)
        if not definite.all():  # Where a bound holds the one coordinate, none is left free.
            definite |= pushed_out(0.0, gradient, low, high)
        return step, ((step == target) / curvature)[None], definite[0]

    step, slope = np.zeros_like(gradient), gradient
    free = ~pushed_out(step, slope, low, high)
    for _ in range(2 * len(gradient)):
        inverse, definite = _inverse_on(hessian, free)
        target = step - times(inverse, slope)
        step = np.minimum(np.maximum(target, low), high)
        slope = gradient + times(hessian, step)
        updated = np.where(free, step == target, ~pushed_out(step, slope, low, high))
        if (updated == free).all():
            break
        free = updated
    return step, inverse, definite


def pushed_out(step: Array | float, slope: Array, low: Array, high: Array) -> Array:
    return ((step <= low) & (slope > 0)) | ((step >= high) & (slope < 0))


def _inverse_on(matrix: Array, free: Array) -> tuple[Array, Array]:
    """Gauss-Jordan elimination, whose pivots are positive exactly when the matrix is definite."""
    mask = free[:, None] & free
    work = np.where(mask, matrix, np.eye(len(free))[..., None])
    definite = np.ones(free.shape[1], bool)
    for j in range(len(free)):
        definite &= work[j, j] > 0
        pivot = np.where(definite, work[j, j], 1.0)
        column, row = work[:, j].copy(), work[j] / pivot
        work -= column[:, None] * row
        work[j], work[:, j] = row, -column / pivot
        work[j, j] = 1 / pivot
    return work * (mask & definite), definite
