"""The steps of an exercise that only earlier releases hand out. Their folders keep their marks."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import optimize, special

from ioc_gym._runtime import Array
from ioc_gym.exercises.steps import graded, require, require_close, shaped


class _Cart:
    """A linear system, whose states are therefore a matrix times its start and actions."""

    def __init__(self, rng: Generator) -> None:
        self.A = np.array([[1, 0.2], [0, rng.uniform(0.8, 1)]])
        self.B = np.array([[0], [rng.uniform(0.1, 0.4)]])
        self.start, self.steps = rng.uniform(0.5, 2, 2), int(rng.integers(5, 9))
        self.response = np.zeros((self.steps, 3, 1 + self.steps))
        self.response[0, :2, 0], self.response[:, 2, 1:] = self.start, np.eye(self.steps)
        for t in range(1, self.steps):
            self.response[t, :2] = np.hstack([self.A, self.B]) @ self.response[t - 1]

    def step(self, x: Array, a: Array) -> Array:
        return x @ self.A.T + a @ self.B.T

    def totals(self, actions: Array) -> Array:
        inputs = np.insert(actions[..., 0], 0, 1, axis=1)
        return np.square(self.response @ inputs.T).sum(axis=0).T


def _squares(x: Array, a: Array) -> Array:
    return np.concatenate([x, a], axis=-1) ** 2


@graded("Tile the start, a row a run. Add the features, and then step.")
def _totals(totals: Any, rng: Generator) -> None:
    cart = _Cart(rng)
    actions = rng.normal(size=(4, cart.steps, 1))
    expected = cart.totals(actions)
    require_close(totals(cart.step, _squares, cart.start, actions), expected, "A total")


@graded("The rivals take expert + noise, and the expert is one run: expert[None].")
def _gaps(gaps: Any, rng: Generator) -> None:
    cart = _Cart(rng)
    expert, noise = rng.normal(size=(cart.steps, 1)), rng.normal(size=(4, cart.steps, 1))
    expected = cart.totals(expert + noise) - cart.totals(expert[None])
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    require_close(gaps(cart.step, _squares, cart.start, expert, noise), expected, "A gap")


@graded("special.logsumexp(np.r_[0, -gaps @ weights]), with bounds= for the signs.")
def _rank(rank: Any, rng: Generator) -> None:
    gaps, ridge = rng.normal([1, 1, -1], 0.4, (12, 3)), rng.uniform(0.02, 0.1)

    def loss(weights: Array) -> tuple[float, Array]:
        scores = np.r_[0, -gaps @ weights]
        slope = 2 * ridge * weights - special.softmax(scores)[1:] @ gaps
        return special.logsumexp(scores) + ridge * weights @ weights, slope

    best = optimize.minimize(loss, np.ones(3), jac=True, bounds=[(0, None)] * 3, tol=1e-12).x
    weights = shaped(rank(gaps.copy(), ridge), (3,), "The answer")
    require(weights.min() > -1e-6, "A weight is negative.")
    require_close(weights, best, "A weight", 1e-2)


@graded("minimize works on a flat vector: reshape it to (1, steps, 1) for totals.")
def _plan(plan: Any, rng: Generator) -> None:
    cart, weights = _Cart(rng), rng.uniform(0.1, 1, 3)
    rows = (np.sqrt(weights)[:, None] * cart.response).reshape(-1, 1 + cart.steps)
    best = np.linalg.lstsq(rows[:, 1:], -rows[:, :1], rcond=None)[0]
    require_close(
        plan(cart.step, _squares, weights, cart.start, cart.steps), best, "An action", 1e-2
    )
