from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import Generator

from ioc_gym._runtime import Array
from ioc_gym.exercises.steps import graded, pair, require, require_close, shaped

SWEEPS = 300


def chain(rng: Generator) -> tuple[Array, Array, Array, float]:
    """Transitions, features, a cost that may be negative, and a discount."""
    states, actions = rng.integers(6, 10), rng.integers(2, 5)
    features = rng.normal(size=(states, actions, 3))
    transitions = rng.dirichlet(np.full(states, 0.3), (states, actions))
    return transitions, features, features @ rng.normal(size=3), rng.uniform(0.6, 0.9)


def optimal_q(transitions: Array, cost: Array, discount: float, minimum: Any = np.min) -> Array:
    """(states, actions), by value iteration with this `minimum` over the actions."""
    q = cost
    for _ in range(SWEEPS):
        q = cost + discount * transitions @ minimum(q, axis=1)
    return q


def normalised_residuals(q: Array) -> Array:
    """psi, once it is known to have the mean that both linear programs ask for."""
    psi = q - q.min(axis=1, keepdims=True)
    require_close(psi.mean(), 1.0, "The mean of psi", 1e-5)
    return psi


@graded("P @ values has shape (states, actions); V[s] needs a new axis.")
def _residuals(residuals: Any, rng: Generator) -> None:
    transitions, _, cost, discount = chain(rng)
    values = rng.normal(size=len(cost))
    expected = cost + discount * transitions @ values - values[:, None]
    require_close(residuals(transitions, cost, discount, values), expected, "psi")


@graded("Write psi >= 0 as A_ub @ V <= cost.ravel(), and free the bounds.")
def _forward(forward: Any, rng: Generator) -> None:
    transitions, _, cost, discount = chain(rng)
    expected = optimal_q(transitions, cost, discount).min(axis=1)
    require_close(forward(transitions, cost, discount), expected, "V")


@graded("psi.ravel() is one matrix times (weights, V). Use it three times.")
def _inverse(inverse: Any, rng: Generator) -> None:
    transitions, features, cost, discount = chain(rng)
    policy = optimal_q(transitions, cost, discount).argmin(axis=1)
    weights, values = pair(inverse(transitions, features, policy, discount))
    q = optimal_q(transitions, features @ shaped(weights, (3,), "weights"), discount)
    worst = normalised_residuals(q)[np.arange(len(q)), policy].max()
    require(worst < 1e-5, "The expert's policy is not optimal for these weights.")
    require_close(values, q.min(axis=1), "V", 1e-5)
