from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import Generator

from ioc_gym.exercises.checks.linear import gain, random_system
from ioc_gym.exercises.steps import graded, require_close, shaped


@graded("SciPy solves X = a X a' + q, so mind the transpose.")
def _policy_value(policy_value: Any, rng: Generator) -> None:
    A, B, weights, discount = random_system(rng)
    Q, R = np.diag(weights[:-2]), np.diag(weights[-2:])
    K = gain(A, B, np.diag(weights[::-1]), discount)  # Stable, but not optimal.
    P, loop = shaped(policy_value(A, B, K, Q, R, discount), A.shape, "P"), A - B @ K
    require_close(P, Q + K.T @ R @ K + discount * loop.T @ P @ loop, "The evaluation equation")


@graded("Discounting is scaling A and B by sqrt(discount).")
def _optimal_gain(optimal_gain: Any, rng: Generator) -> None:
    A, B, weights, discount = random_system(rng)
    answer = optimal_gain(A, B, np.diag(weights[:-2]), np.diag(weights[-2:]), discount)
    require_close(answer, gain(A, B, np.diag(weights), discount), "K", 1e-5)


@graded("Loop over the rows of an identity matrix as weights. Fix the sign.")
def _inverse(inverse: Any, rng: Generator) -> None:
    A, B, weights, discount = random_system(rng)
    answer = inverse(A, B, gain(A, B, np.diag(weights), discount), discount)
    require_close(answer, weights / np.linalg.norm(weights), "The vector of weights", 1e-4)
