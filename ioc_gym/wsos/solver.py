"""A primal-dual interior-point solver for programs over the WSOS cone."""

from __future__ import annotations

import dataclasses
import enum

import numpy as np
from scipy import linalg

from ioc_gym._runtime import Array, one_blas_thread, progress
from ioc_gym.wsos.cone import Cone
from ioc_gym.wsos.embedding import Embedding, Variables
from ioc_gym.wsos.stepper import iterates

# The relative errors of a solution by its status. A certificate is held to the first.
OPTIMAL, NEAR_OPTIMAL = 1e-8, 1e-5
RANK_TOLERANCE = 1e-11


class Status(enum.Enum):
    OPTIMAL = "optimal"
    NEAR_OPTIMAL = "near optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"


@dataclasses.dataclass(frozen=True)
class ConicSolution:
    """The best iterate, or a certificate.

    If infeasible, z is in the dual cone with G'z = 0 and h'z < 0. If unbounded, G x is in the cone
    and c'x < 0. `accuracy` is the largest relative residual or gap.
    """

    status: Status
    x: Array
    z: Array
    objective: float
    accuracy: float
    iterations: int


def solve(
    c: Array, G: Array, h: Array, cone: Cone, *, tolerance: float = 1e-10, max_iterations: int = 150
) -> ConicSolution:
    """Minimise c'x subject to h + G x in the cone, to `tolerance` or as far as rounding allows."""
    with one_blas_thread():
        # Orthonormal columns make the iterations blind to how x is scaled.
        lengths = np.linalg.norm(G, axis=0)
        lengths[lengths == 0] = 1
        columns, singular, rows = linalg.svd(G / lengths, full_matrices=False)
        kept = singular > RANK_TOLERANCE * singular.max(initial=0)
        free = c / lengths - rows[kept].T @ (rows[kept] @ (c / lengths))
        if np.linalg.norm(free) > OPTIMAL * np.linalg.norm(c / lengths):
            ray, z = -free / lengths, np.zeros_like(h)
            return ConicSolution(Status.UNBOUNDED, ray, z, -np.inf, accuracy=0.0, iterations=0)
        to_x = rows[kept].T / singular[kept] / lengths[:, None]
        c_size, h_size = np.linalg.norm(c @ to_x) or 1.0, np.abs(h).max() or 1.0
        orthonormal = np.asfortranarray(columns[:, kept])
        embedding = Embedding(c @ to_x / c_size, orthonormal, h / h_size, cone)
        status, point, accuracy, iterations = _iterate(embedding, tolerance, max_iterations)

    rays = {Status.INFEASIBLE: np.inf, Status.UNBOUNDED: -np.inf}
    scale = 1.0 if status in rays else point.tau
    x, z = to_x @ point.x * h_size / scale, point.z * c_size / scale
    return ConicSolution(status, x, z, rays.get(status, float(c @ x)), accuracy, iterations)


def _iterate(
    embedding: Embedding, tolerance: float, max_iterations: int
) -> tuple[Status, Variables, float, int]:
    """The status, the best point or a certificate, its error, and the number of steps taken."""
    least = np.inf
    for steps, point in enumerate(progress(iterates(embedding), "Interior-point steps")):
        if (error := _error(embedding, point)) < least:
            best, least = point, error
        if ray := _ray(embedding, point):
            return ray, point, error, steps
        if least < tolerance or steps == max_iterations:
            break
    if least < max(OPTIMAL, tolerance):
        return Status.OPTIMAL, best, least, steps
    return Status.NEAR_OPTIMAL if least < NEAR_OPTIMAL else Status.STALLED, best, least, steps


def _error(e: Embedding, point: Variables) -> float:
    dual, primal, _ = e.residuals(point)
    value, bound = e.c @ point.x, -e.h @ point.z
    gap = abs(value - bound) / max(point.tau, min(abs(value), abs(bound)))
    return float(max(np.linalg.norm(dual) / point.tau, np.abs(primal).max() / point.tau, gap))


def _ray(e: Embedding, point: Variables) -> Status | None:
    if np.linalg.norm(e.G.T @ point.z) < -OPTIMAL * (e.h @ point.z):
        return Status.INFEASIBLE
    if np.linalg.norm(e.G @ point.x - point.s) < -OPTIMAL * (e.c @ point.x):
        return Status.UNBOUNDED
    return None
