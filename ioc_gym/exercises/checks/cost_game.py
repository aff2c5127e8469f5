from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from ioc_gym._runtime import Array
from ioc_gym.exercises.steps import graded, require, require_close, shaped


def _expected_hinges(values: Array, knots: Array) -> Array:
    sizes, above = np.abs(values[..., None] - knots), values[..., None] > knots
    return np.concatenate([sizes * ~above, sizes * above], axis=-1)


@graded("values[..., None] - knots has the new axis. Below comes first.")
def _hinges(hinges: Any, rng: Generator) -> None:
    values, knots = rng.normal(size=(4, 5)), np.sort(rng.normal(size=3))
    require_close(hinges(values, knots), _expected_hinges(values, knots), "A hinge")


@graded("Loop over plans.T, and keep the speed after each push.")
def _mean_features(mean_features: Any, rng: Generator) -> None:
    keep, plans, knots = rng.uniform(0.5, 0.9), rng.normal(size=(4, 6)), np.array([-0.5, 0.5])
    ages = np.arange(6) - np.arange(6)[:, None]
    expected = _expected_hinges(plans @ np.triu(keep**ages), knots).mean(axis=1)
    answer = mean_features(lambda speeds, pushes: keep * speeds + pushes, plans, knots)
    require_close(answer, expected, "A mean")


def _require_best(weights: Array, gaps: Array, price: float, name: str) -> None:
    """By the conditions for a minimum, since there may be several."""
    require(weights.min() > -1e-6, f"{name} has a negative weight.")
    slopes = 2 * price * weights.sum() - special.softmax(-gaps @ weights) @ gaps
    require(np.abs(np.minimum(weights, slopes)).max() < 1e-2, f"{name} is not the referee's best.")


@graded("Use special.logsumexp, and give optimize.minimize its bounds=.")
def _referee(referee: Any, rng: Generator) -> None:
    gaps, price = rng.normal([1, 1, -1], 0.6, (12, 3)), rng.uniform(0.05, 0.2)
    _require_best(shaped(referee(gaps.copy(), price), (3,), "The answer"), gaps, price, "It")


@graded("Keep every rival in a list. The gaps are np.array(rivals) - expert.")
def _game(game: Any, rng: Generator) -> None:
    """Each candidate overdoes one feature and is cheapest in another, so the rivals take turns."""
    expert, price = rng.uniform(1, 2, 3), rng.uniform(0.05, 0.2)
    changes = np.array([[2, -0.5, 0.1], [0.1, 2, -0.5], [-0.5, 0.1, 2]])
    candidates = expert + changes * rng.uniform(0.8, 1.2, (3, 3))
    rivals = [expert + np.array([1.5, 0.3, 0.1])]
    answers = shaped(game(expert, rivals[0], candidates, 3, price), (3, 3), "The answers")
    for index, weights in enumerate(answers, 1):
        _require_best(weights, np.array(rivals) - expert, price, f"Answer {index}")
        rivals.append(candidates[np.argmin(candidates @ weights)])
