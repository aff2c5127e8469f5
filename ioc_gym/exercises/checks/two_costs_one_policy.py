from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import Generator

from ioc_gym._runtime import Array
from ioc_gym.exercises.checks.linear import gain, random_system
from ioc_gym.exercises.steps import graded, pair, require, require_close, shaped


def _definite(size: int, rng: Generator) -> Array:
    root = rng.normal(size=(size, size))
    return root @ root.T + np.eye(size)


@graded("The cross term enters K too: (R + g B'PB) K = N' + g B'PA.")
def _optimal_gain(optimal_gain: Any, rng: Generator) -> None:
    A, B, weights, discount = random_system(rng)
    M = _definite(len(weights), rng)
    require_close(optimal_gain(A, B, M, discount), gain(A, B, M, discount), "K", 1e-5)


@graded("x = [I 0] z and x' = [A B] z.")
def _shape(shape: Any, rng: Generator) -> None:
    A, B, weights, discount = random_system(rng)
    M, H, z = _definite(len(weights), rng), _definite(len(A), rng), rng.normal(size=len(weights))
    x, following = z[:-2], A @ z[:-2] + B @ z[-2:]
    expected = z @ M @ z + x @ H @ x - discount * following @ H @ following
    answer = shaped(shape(A, B, M, H, discount), M.shape, "The matrix")
    require_close(z @ answer @ z, expected, "The shaped cost")


@graded("Take H from a Lyapunov equation of the loop; halve it until definite.")
def _twins(twins: Any, rng: Generator) -> None:
    A, B, weights, discount = random_system(rng)
    K, directions = gain(A, B, np.diag(weights), discount), []
    for answer in pair(twins(A, B, K, discount)):
        M = shaped(answer, (len(weights),) * 2, "A cost")
        sizes = np.linalg.eigvalsh(M + M.T)
        require(sizes[0] > 1e-12 * abs(sizes[-1]), "A cost is not positive definite.")
        require_close(gain(A, B, M, discount), K, "The gain that is optimal for a cost", 1e-5)
        directions.append((M + M.T) / np.linalg.norm(M + M.T))
    require(np.linalg.norm(directions[0] - directions[1]) > 1e-3, "One is a multiple of the other.")
