"""Interpolation nodes on [-1, 1]^n, with the matrices that describe the cone there."""

from __future__ import annotations

import dataclasses
import functools
import itertools

import numpy as np
import psutil
from scipy import linalg

from ioc_gym._runtime import Array, one_blas_thread
from ioc_gym.errors import InputError
from ioc_gym.wsos.basis import basis_size, vandermonde

THREADS_PAY_ABOVE = 800  # nodes
CANDIDATES_PER_NODE = 5
PIVOTED_QR_UP_TO = 1000  # nodes; beyond, it would take longer than the solve
BYTES_PER_SQUARED_NODE = 128  # at the peak, which is while the nodes are chosen


@dataclasses.dataclass(frozen=True)
class Interpolation:
    """Polynomials of degree 2d, each held as its values at `nodes`.

    Such a polynomial is a weighted sum of squares when its values are the sum over `blocks` P of
    diag(P S P'), each S positive semidefinite. The first block has weight 1 and degree d; the
    others have weight 1 - z_i^2, whose root is folded into P, and degree d - 1.
    """

    nodes: Array
    blocks: tuple[Array, ...]
    _vandermonde_lu: tuple[Array, Array]

    def functional(self, moments: Array) -> Array:
        """Weights on the nodes that integrate like the measure with these Chebyshev moments."""
        return linalg.lu_solve(self._vandermonde_lu, moments, trans=1)


@functools.lru_cache(maxsize=8)
def interpolation(dimension: int, half_degree: int) -> Interpolation:
    refuse_if_too_large(dimension, half_degree)
    with one_blas_thread(basis_size(dimension, 2 * half_degree) < THREADS_PAY_ABOVE):
        nodes = _choose_nodes(dimension, 2 * half_degree)
        full = vandermonde(nodes, 2 * half_degree)
        lower = full[:, : basis_size(dimension, half_degree - 1)]
        blocks = [full[:, : basis_size(dimension, half_degree)]]
        blocks += [np.sqrt(1 - z**2)[:, None] * lower for z in nodes.T]
        orthonormal = tuple(np.asfortranarray(np.linalg.qr(block)[0]) for block in blocks)
        return Interpolation(nodes, orthonormal, linalg.lu_factor(full))


def refuse_if_too_large(dimension: int, half_degree: int) -> None:
    most = int((psutil.virtual_memory().total / 2 / BYTES_PER_SQUARED_NODE) ** 0.5)
    count = basis_size(dimension, 2 * half_degree)
    if count <= most:
        return
    fitting = next(d for d in itertools.count() if basis_size(dimension, 2 * d + 2) > most)
    lowering = f"The highest that fits is {fitting} ({basis_size(dimension, 2 * fitting):,} nodes)"
    remedy = f"{lowering}: lower degrees= to it, or" if fitting else "No degree fits:"
    raise InputError(
        f"Degree {half_degree} in {dimension} variables needs {count:,} nodes, and this machine's "
        f"memory holds about {most:,}. {remedy} use another method."
    )


def _choose_nodes(dimension: int, degree: int) -> Array:
    """Greedily maximise the Vandermonde determinant over points of a Chebyshev-Lobatto lattice.

    Pivoted QR gives approximate Fekete points; pivoted LU gives discrete Leja points.
    """
    count = basis_size(dimension, degree)
    ticks = np.cos(np.pi * np.arange(degree + 1) / degree)
    if len(ticks) ** dimension <= CANDIDATES_PER_NODE * count:
        candidates = np.array(list(itertools.product(ticks, repeat=dimension)))
    else:
        # Fixed, so that a degree always has the same nodes.
        rng = np.random.default_rng(0)
        candidates = rng.choice(ticks, (CANDIDATES_PER_NODE * count, dimension))
    matrix = vandermonde(candidates, degree)
    if count <= PIVOTED_QR_UP_TO:
        order = linalg.qr(matrix.T, mode="r", pivoting=True, check_finite=False)[1]
    else:
        order = np.arange(len(candidates))
        for row, pivot in enumerate(linalg.lapack.dgetrf(matrix, overwrite_a=True)[1]):
            order[[row, pivot]] = order[[pivot, row]]
    return candidates[order[:count]]
