"""The dual WSOS cone, through its barrier F(z) = -sum over blocks of log det P' diag(z) P."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from ioc_gym._runtime import Array, one_blas_thread
from ioc_gym.wsos.nodes import THREADS_PAY_ABOVE


class Cone:
    """Vectors sum diag(P S P') over the blocks, followed by `nonnegative` plain entries."""

    def __init__(self, blocks: Sequence[Array], nonnegative: int = 0) -> None:
        nodes = len(blocks[0])
        self.size = nodes + nonnegative
        # A non-negative number is a sum of squares with a block of its own.
        padded = [np.pad(block, ((0, nonnegative), (0, 0))) for block in blocks]
        padded += [np.eye(self.size, 1, -(nodes + i)) for i in range(nonnegative)]
        self.blocks = [np.asfortranarray(block) for block in padded]
        self.barrier_parameter = sum(block.shape[1] for block in self.blocks)

    def barrier(self, z: Array) -> Barrier | None:
        """The barrier at z, or None outside the interior of the dual cone."""
        factors = []
        for block in self.blocks:
            factor, failed = lapack.dpotrf(block.T @ (z[:, None] * block), lower=1, overwrite_a=1)
            if failed:
                return None
            factors.append(factor)
        return Barrier(self.blocks, factors)


class Barrier:
    """F and its derivatives at one point, all from W = P L^-T, where L L' = P' diag(z) P."""

    def __init__(self, blocks: Sequence[Array], factors: Sequence[Array]) -> None:
        self._factors = factors
        self._whitened = [
            blas.dtrsm(1.0, factor, block, side=1, lower=1, trans_a=1)
            for block, factor in zip(blocks, factors, strict=True)
        ]
        self.gradient = -np.sum([_row_products(w, w) for w in self._whitened], axis=0)

    @property
    def value(self) -> float:
        return -2 * sum(float(np.log(factor.diagonal()).sum()) for factor in self._factors)

    def hessian(self) -> Array:
        """The lower triangle of the sum of (W W') squared entrywise."""
        size = len(self.gradient)
        total, gram = np.zeros((2, size, size)).transpose(0, 2, 1)
        for index, w in enumerate(self._whitened):
            target = gram if index else total
            blas.dsyrk(1.0, w, c=target, lower=1, overwrite_c=1)
            np.square(target, out=target)
            if index:
                total += gram
        return total

    @functools.cached_property
    def cholesky(self) -> Array | None:
        """The Hessian's lower factor, with its diagonal raised by rounding's worth, or more."""
        for shift in (4e-15, 1e-13, 1e-11):
            # NumPy's and SciPy's threads starve each other, so only this, all SciPy's, gets any.
            with one_blas_thread(len(self.gradient) < THREADS_PAY_ABOVE):
                hessian = self.hessian()
                np.einsum("ii->i", hessian)[:] *= 1 + shift
                factor, failed = lapack.dpotrf(hessian, lower=1, overwrite_a=1, clean=0)
            if not failed:
                return factor
        return None

    def solve(self, vector: Array) -> Array:
        """H^-1 vector."""
        half = blas.dtrsv(self.cholesky, vector, lower=1)
        return blas.dtrsv(self.cholesky, half, lower=1, trans=1)

    def norm(self, direction: Array) -> float:
        """sqrt(d' H d), without the Hessian."""
        return float(np.sqrt(sum(np.vdot(m, m) for m in self._images(direction))))

    def along(self, direction: Array) -> tuple[Array, Array]:
        """H d and -F'''[d, d] / 2, without the Hessian and so without its rounding errors."""
        second, third = np.zeros_like(direction), np.zeros_like(direction)
        for w, image in zip(self._whitened, self._images(direction), strict=True):
            moved = (image @ w.T).T
            second += _row_products(moved, w)
            third += _row_products(moved, moved)
        return second, third

    def _images(self, direction: Array) -> list[Array]:
        return [w.T @ (direction[:, None] * w) for w in self._whitened]


def _row_products(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)
