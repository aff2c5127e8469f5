"""The steps of an exercise that only earlier releases hand out. Their folders keep their marks."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import optimize, special

from ioc_gym._runtime import Array
from ioc_gym.exercises.steps import graded, require, require_close, shaped


class _Cart:
    """A random linear system, with a start and a number of steps."""

    def __init__(self, rng: Generator) -> None:
        self.dynamics = np.array([[1, 0.2, 0], [0, rng.uniform(0.8, 1), rng.uniform(0.1, 0.4)]])
        self.start, self.steps = rng.uniform(0.5, 2, 2), int(rng.integers(5, 9))

    def step(self, x: Array, a: Array) -> Array:
        return x @ self.dynamics[:, :2].T + a @ self.dynamics[:, 2:].T

    def totals(self, actions: Array) -> Array:
        """(runs, 3) sums of the features, from (runs, steps, 1) actions."""
        x, totals = np.tile(self.start, (len(actions), 1)), np.zeros((len(actions), 3))
        for a in actions.swapaxes(0, 1):
            x, totals = self.step(x, a), totals + _squares(x, a)
        return totals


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

    def loss(weights: Array) -> float:
        return special.logsumexp(np.r_[0, -gaps @ weights]) + ridge * weights @ weights

    best = optimize.minimize(loss, np.ones(3), bounds=[(0, None)] * 3, tol=1e-12).x
    weights = shaped(rank(gaps.copy(), ridge), (3,), "The answer")
    require(weights.min() > -1e-6, "A weight is negative.")
    require_close(weights, best, "A weight", 1e-2)


@graded("minimize works on a flat vector: reshape it to (1, steps, 1) for totals.")
def _plan(plan: Any, rng: Generator) -> None:
    cart, weights = _Cart(rng), rng.uniform(0.1, 1, 3)
    best = optimize.minimize(lambda u: cart.totals(u[None, :, None])[0] @ weights, [0] * cart.steps)
    answer = plan(cart.step, _squares, weights, cart.start, cart.steps)
    require_close(answer, best.x[:, None], "An action", 1e-2)
