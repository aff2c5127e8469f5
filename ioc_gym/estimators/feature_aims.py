"""A cost's features in words, where its estimator has none of its own."""

from __future__ import annotations

import re

import numpy as np

from ioc_gym._runtime import TINY, Array
from ioc_gym.estimators.aims import LEAST_SHARE, MOST_AIMS, Aim, leading, time_in_words
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.features import Definition
from ioc_gym.problem.finite_features import FiniteFeatures

_TARGET = re.compile(r"\((\w+) ?([-+]) ?([\w.]+)\) ?\*\* ?2|(\w+) ?\*\* ?2")


def feature_aims(problem: Problem, weights: Array) -> tuple[Aim, ...]:
    """By importance. A terminal cost's own features are left to the table of weights."""
    features = problem.template.features
    if isinstance(features, FiniteFeatures) and features.marked is not None:
        return ()  # States have words of their own, and may be too many to tabulate by sample.
    sizes = np.abs(weights) * problem.scales * features.running
    shares = (sizes / (sizes.sum() + TINY)).tolist()
    words = map(_in_words, features, features.values(), weights)
    return leading(map(Aim, words, shares), TINY if len(shares) <= MOST_AIMS else LEAST_SHARE)


def _in_words(name: str, definition: Definition, weight: float) -> str:
    if isinstance(definition, str) and definition == "1":
        return time_in_words(weight)
    if weight > 0 and isinstance(definition, str) and (found := _TARGET.fullmatch(definition)):
        shifted, sign, target, plain = found.groups()
        centre = "0" if plain else "-" * (sign == "+") + target
        return f"keep {plain or shifted} near {centre}"
    return f"lower {name}" if weight > 0 else f"raise {name}"
