from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import optimize, special

from ioc_gym._runtime import Array
from ioc_gym.exercises.steps import graded, pair, require, require_close, shaped

TERMS = 7
MOST_SCORES = 10_000  # far more than there are formulas


def _terms(x: Array, a: Array) -> Array:
    return np.concatenate([x**2, x * a, a**2], axis=-1)


@graded("Loop over enumerate(noise). Add the terms of (x, a), and only then step.")
def _totals(totals: Any, rng: Generator) -> None:
    gains, push, discount = rng.normal(size=(2, 1)), rng.normal(size=2), rng.uniform(0.6, 0.9)
    starts, noise = rng.normal(size=(4, 2)), rng.normal(size=(rng.integers(6, 10), 4, 2))

    def step(x: Array, a: Array, w: Array) -> Array:
        return 0.8 * x + a * push + w

    def policy(x: Array) -> Array:
        return np.tanh(x @ gains)

    path = itertools.accumulate(noise[:-1], lambda x, w: step(x, policy(x), w), initial=starts)
    states = np.array(list(path))
    expected = discount ** np.arange(len(noise)) @ _terms(states, policy(states)).mean(axis=1)
    require_close(totals(step, _terms, policy, starts, noise, discount), expected, "A total")


@graded("A lambda sees its loop's latest lean and sign, so run it before the loop goes on.")
def _rival_gaps(rival_gaps: Any, rng: Generator) -> None:
    states, (gains, *changes) = rng.normal(size=(6, 2)), rng.normal(size=(4, 2, 1))

    def linear(slopes: Array) -> Any:
        return lambda x: x @ slopes

    def totals_of(policy: Any) -> Array:
        return _terms(states, policy(states)).mean(axis=0)

    rivals = [linear(each) for each in gains + np.r_[changes, np.negative(changes)]]
    expected = np.array([totals_of(rival) for rival in rivals]) - totals_of(linear(gains))
    answer = rival_gaps(totals_of, linear(gains), [linear(change) for change in changes])
    gaps = shaped(answer, expected.shape, "The answer")
    require_close(gaps[gaps[:, -1].argsort()], expected[expected[:, -1].argsort()], "A gap")


def _ranking(rng: Generator) -> tuple[Array, float]:
    """Gaps, of which the last calls for a negative weight, and a ridge."""
    return rng.normal([1, 0.5, 0, -1], 1, (20, 4)), rng.uniform(0.02, 0.05)


def _loss(weights: Array, gaps: Array, ridge: float) -> float:
    return ridge * np.sum(weights**2) - special.log_expit(gaps @ weights).mean()


def _least(gaps: Array, ridge: float) -> optimize.OptimizeResult:
    return optimize.minimize(_loss, np.zeros(gaps.shape[1]), (gaps, ridge))


@graded("np.logaddexp(0, -margins) cannot overflow. optimize.minimize gives .x and .fun.")
def _rank(rank: Any, rng: Generator) -> None:
    best = _least(*(given := _ranking(rng)))
    weights, loss = pair(rank(*given))
    require_close(weights, best.x, "A weight", 0.02)
    require_close(loss, best.fun, "The loss", 1e-3)


@graded("Give gaps[:, chosen] to your rank, unless nothing is chosen.")
def _score(score: Any, rng: Generator) -> None:
    (gaps, ridge), prices = _ranking(rng), rng.uniform(0.05, 0.2, 4)
    for size in (2, 1, 0):
        chosen = rng.permutation(4) < size
        expected = prices @ chosen + (_least(gaps[:, chosen], ridge).fun if size else np.log(2))
        name = f"With {size} of 4 terms, the score"
        require_close(score(chosen, gaps.copy(), prices.copy(), ridge), expected, name, 1e-3)


@graded("The neighbours are chosen ^ np.eye(count, dtype=bool). A tie is no gain.", instances=30)
def _search(search: Any, rng: Generator) -> None:
    """The best moves add three terms, drop the first and add another. One term changes nothing."""
    first, second, third, fourth, idle, *_ = np.eye(TERMS, dtype=bool)[rng.permutation(TERMS)]
    path = np.logical_xor.accumulate([first, second, third, first, fourth])
    scores = {each: rng.uniform() for each in itertools.product([False, True], repeat=TERMS)}
    scores |= {(False,) * TERMS: 1} | {tuple(each): -moves for moves, each in enumerate(path)}
    calls = itertools.count()

    def score_of(chosen: Any) -> float:
        require(next(calls) < MOST_SCORES, "The search does not stop.")
        return scores[tuple(_formula(chosen) & ~idle)]

    found = score_of(search(score_of, TERMS))
    require(found == score_of(path[-1]), "The best moves end at a formula with a lower score.")


def _formula(chosen: Any) -> Array:
    """Strictly, since 0 and 1 would index columns, and a list has no `any`."""
    is_mask = isinstance(chosen, np.ndarray) and chosen.dtype == bool and chosen.shape == (TERMS,)
    require(is_mask, "Score and return NumPy arrays of `count` booleans.")
    return chosen
