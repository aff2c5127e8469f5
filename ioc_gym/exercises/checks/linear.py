"""Random linear systems, for the exercises on LQR."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy import linalg

from ioc_gym._runtime import Array


def random_system(rng: Generator) -> tuple[Array, Array, Array, float]:
    """A, B, the diagonal of a cost, and a discount."""
    states = int(rng.integers(3, 5))
    A = np.linalg.qr(rng.normal(size=(states, states)))[0] * rng.uniform(0.6, 0.98, states)
    return A, rng.normal(size=(states, 2)), rng.uniform(0.2, 1, states + 2), rng.uniform(0.7, 0.95)


def gain(A: Array, B: Array, M: Array, discount: float) -> Array:
    n, F = len(A), np.sqrt(discount) * np.hstack([A, B])
    M = (M + M.T) / 2
    P = linalg.solve_discrete_are(F[:, :n], F[:, n:], M[:n, :n], M[n:, n:], s=M[:n, n:])
    q = M + F.T @ P @ F
    return np.linalg.solve(q[n:, n:], q[n:, :n])
