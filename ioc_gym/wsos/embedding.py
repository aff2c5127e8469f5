"""The homogeneous self-dual embedding of a conic program, and its Newton system.

The program is: minimise c'x where s = h + G x lies in the cone K. Its dual is: maximise -h'z where
G'z = c and z lies in K*. The embedding seeks z in K*, s in K and tau, kappa >= 0 with

    G'z - c tau = 0,    G x + h tau - s = 0,    c'x + h'z + kappa = 0.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.linalg import blas

from ioc_gym._runtime import Array
from ioc_gym.wsos.cone import Barrier, Cone


class Variables:
    """An iterate or a direction: named views of one vector."""

    def __init__(self, vector: Array, size: int) -> None:
        self.vector = vector
        self.z, self.s, self.x = vector[:size], vector[size : 2 * size], vector[2 * size : -2]
        self.tau, self.kappa = vector[-2:]

    @classmethod
    def of(cls, z: Array, s: Array, x: Array, tau: ArrayLike, kappa: ArrayLike) -> Variables:
        return cls(np.concatenate([z, s, x, np.array([tau, kappa])]), len(z))


@dataclasses.dataclass(frozen=True)
class Embedding:
    c: Array
    G: Array
    h: Array
    cone: Cone

    def residuals(self, p: Variables) -> tuple[Array, Array, Array]:
        """Of the three equations: the dual's, the primal's and the gap's."""
        dual, primal = self.G.T @ p.z - self.c * p.tau, self.G @ p.x + self.h * p.tau - p.s
        return dual, primal, self.c @ p.x + self.h @ p.z + p.kappa

    def complementarity(self, p: Variables) -> float:
        return float(p.s @ p.z + p.tau * p.kappa) / (self.cone.barrier_parameter + 1)


class NewtonSystem:
    """The embedding's equations with ds + mu H dz and dkappa + mu dtau / tau^2, factorised once."""

    def __init__(self, embedding: Embedding, point: Variables, barrier: Barrier) -> None:
        self.embedding, self.point, self.barrier = embedding, point, barrier
        self.mu, self._residuals = embedding.complementarity(point), embedding.residuals(point)
        # QR of the whitened G, since forming G' H^-1 G would square its condition number.
        whitened = blas.dtrsm(1.0, barrier.cholesky, embedding.G, lower=1)
        self._q, self._r = linalg.qr(whitened, mode="economic", check_finite=False)
        self._z_per_tau, self._x_per_tau = self._eliminate(embedding.c, -embedding.h)
        gap_per_tau = embedding.c @ self._x_per_tau + embedding.h @ self._z_per_tau
        self._tau_pivot = gap_per_tau - self.mu / point.tau**2

    def direction(self, shrink: float, sides: Array) -> Variables:
        """The direction that removes the share `shrink` of the residuals.

        `sides` has the right-hand sides of the complementarity equations: those of s, then kappa's.
        """
        e = self.embedding
        dual, primal, gap = (-shrink * residual for residual in self._residuals)
        z, x = self._eliminate(dual, primal + sides[:-1])
        tau = (gap - sides[-1] - e.c @ x - e.h @ z) / self._tau_pivot
        z, x = z + tau * self._z_per_tau, x + tau * self._x_per_tau
        # s and kappa come from the linear equations, so rounding cannot spoil feasibility.
        return Variables.of(z, e.G @ x + e.h * tau - primal, x, tau, gap - e.c @ x - e.h @ z)

    def _eliminate(self, dual: Array, primal: Array) -> tuple[Array, Array]:
        """Solve G'z = dual and G x + mu H z = primal."""
        factor = self.barrier.cholesky
        whitened = blas.dtrsv(factor, primal, lower=1)
        if not len(dual):
            return blas.dtrsv(factor, whitened / self.mu, lower=1, trans=1), dual
        rotated = self._q.T @ whitened - self.mu * blas.dtrsv(self._r, dual, trans=1)
        z = blas.dtrsv(factor, (whitened - self._q @ rotated) / self.mu, lower=1, trans=1)
        return z, blas.dtrsv(self._r, rotated)
