"""The dual WSOS cone, through its barrier F(z) = -sum over blocks of log det P' diag(z) P."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from ioc_gym._runtime import Array, one_blas_thread
from ioc_gym.wsos.nodes import THREADS_PAY_ABOVE

SHIFTS = np.finfo(float).eps * 32 ** np.arange(1, 4)  # of the Hessian's diagonal, tried in turn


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
            factor, failed = lapack.dpotrf(_image(block.T, z), lower=1, overwrite_a=1)
            if failed:
                return None
            factors.append(factor)
        return Barrier(self.blocks, factors)


class Barrier:
    """F and its derivatives at one point, all from W = P L^-T, where L L' = P' diag(z) P."""

    def __init__(self, blocks: Sequence[Array], factors: Sequence[Array]) -> None:
        whitened = [
            blas.dtrsm(1.0, factor, block, side=1, lower=1, trans_a=1).T
            for block, factor in zip(blocks, factors, strict=True)
        ]
        # Blocks of one shape are stacked, so that a single call serves them all. Each is held
        # transposed, so that NumPy's loops run along the nodes.
        self.stacks = [np.array(list(alike)) for _, alike in itertools.groupby(whitened, np.shape)]
        self.gradient = -np.sum([_node_products(w, w) for w in self.stacks], axis=0)

    def hessian(self) -> Array:
        """The lower triangle of the sum of (W W') squared entrywise."""
        size = len(self.gradient)
        total, gram = np.zeros((2, size, size)).transpose(0, 2, 1)
        for index, w in enumerate(itertools.chain(*self.stacks)):
            target = gram if index else total
            blas.dsyrk(1.0, w.T, c=target, lower=1, overwrite_c=1)
            np.square(target, out=target)
            if index:
                total += gram
        return total

    @functools.cached_property
    def cholesky(self) -> Array | None:
        """The Hessian's lower factor, with its diagonal raised by rounding's worth, or more."""
        for shift in SHIFTS:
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
        images = [_image(w, direction) for w in self.stacks]
        return float(np.sqrt(sum(np.vdot(image, image) for image in images)))


class GradientSeries:
    """The Taylor series of -(1 - shrink t) F'(z + z_1 t + z_2 t^2 + ...), a term at a time.

    Its k-th coefficient is r_k - H z_k, where r_k depends only on the earlier terms, and r_1 is
    shrink F'(z). In each block it is diag(W Y W'), where X = W' diag(z(t)) W starts from the
    identity. So the terms of Y follow from X Y = (1 - shrink t) I, by products of small matrices.
    """

    def __init__(self, stacks: Sequence[Array], shrink: float) -> None:
        self._stacks = stacks
        self._xs: list[list[Array]] = [[] for _ in stacks]
        self._ys = [[-shrink * np.eye(w.shape[1])] for w in stacks]

    def extend(self, term: Array) -> Array:
        """Take z_k, and give r_(k + 1)."""
        remainder = np.zeros(len(term))
        for w, xs, ys in zip(self._stacks, self._xs, self._ys, strict=True):
            xs.append(_image(w, term))
            ys[-1] = ys[-1] - xs[-1]  # The last term of Y lacked only this.
            ys.append(-(np.concatenate(xs, axis=-1) @ np.concatenate(ys[::-1], axis=-2)))
            remainder += _node_products(ys[-1] @ w, w)
        return remainder


def _image(transposes: Array, diagonal: Array) -> Array:
    return (transposes * diagonal) @ transposes.swapaxes(-1, -2)


def _node_products(left: Array, right: Array) -> Array:
    return np.einsum("bji,bji->i", left, right)
