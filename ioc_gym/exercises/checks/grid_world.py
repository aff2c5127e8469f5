from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import Generator

from ioc_gym._runtime import Array
from ioc_gym.exercises.checks.bellman_lp import SWEEPS, chain, normalised_residuals, optimal_q
from ioc_gym.exercises.steps import graded, pair, require, require_close, shaped


def soft_minimum(q: Array, axis: int) -> Array:
    return -np.logaddexp.reduce(-q, axis=axis)


def soft_optimum(transitions: Array, cost: Array, discount: float) -> tuple[Array, Array]:
    values = soft_minimum(q := optimal_q(transitions, cost, discount, soft_minimum), axis=1)
    return np.exp(values[:, None] - q), values


def _walked(transitions: Array, policy: Array, start: Array, discount: float) -> Array:
    total, now = np.zeros(policy.shape), start[:, None] * policy
    for _ in range(SWEEPS):
        total, now = total + now, discount * np.tensordot(now, transitions)[:, None] * policy
    return total


@graded("Repeat the first two equations, with special.logsumexp.")
def _soft_policy(soft_policy: Any, rng: Generator) -> None:
    transitions, _, cost, discount = chain(rng)
    policy, values = pair(soft_policy(transitions, cost, discount))
    expected = soft_optimum(transitions, cost, discount)
    require_close(values, expected[1], "V", 1e-4)
    require_close(policy, expected[0], "The policy", 1e-4)


@graded("np.einsum('sa,sat->ts', policy, P) is the flow into t from s.")
def _visits(visits: Any, rng: Generator) -> None:
    transitions, _, cost, discount = chain(rng)
    policy = rng.dirichlet(np.ones(cost.shape[1]), len(cost))
    given = transitions, policy, rng.dirichlet(np.ones(len(cost))), discount
    require_close(visits(*given), _walked(*given), "A count of visits", 1e-4)


@graded("Use jac=True. The loss's slope is np.tensordot(shown - own, features).", instances=2)
def _max_entropy(max_entropy: Any, rng: Generator) -> None:
    transitions, features, _, discount = chain(rng)
    start, truth = np.full(len(features), 1 / len(features)), rng.uniform(-0.7, 0.7, 3)
    shown = _walked(
        transitions, soft_optimum(transitions, features @ truth, discount)[0], start, discount
    )
    answer = max_entropy(transitions, features, shown, start, discount)
    require_close(answer, truth, "A weight", 0.02)


@graded("As in exercise 1, with shown.ravel() @ rows to minimise.")
def _linear_program(linear_program: Any, rng: Generator) -> None:
    transitions, features, cost, discount = chain(rng)
    policy = np.eye(cost.shape[1])[optimal_q(transitions, cost, discount).argmin(axis=1)]
    shown = _walked(transitions, policy, np.full(len(cost), 1 / len(cost)), discount)
    weights = shaped(linear_program(transitions, features, shown, discount), (3,), "The answer")
    psi = normalised_residuals(optimal_q(transitions, features @ weights, discount))
    require(np.sum(shown * psi) < 1e-4, "A perfect expert is not optimal for these weights.")
