"""A cost's features in words, where its estimator has none of its own."""

from __future__ import annotations

import re

import numpy as np

from ioc_gym._runtime import TINY, Array
from ioc_gym.estimators.game.aims import LEAST_SHARE, MOST_AIMS
from ioc_gym.estimators.problem import Aim, Problem
from ioc_gym.problem.features import Definition

_TARGET = re.compile(r"\((\w+) ?([-+]) ?([\w.]+)\) ?\*\* ?2|(\w+) ?\*\* ?2")


def feature_aims(problem: Problem, weights: Array) -> tuple[Aim, ...]:
    """By importance. A terminal cost's own features are left to the table of weights."""
    features = problem.template.features
    sizes = np.abs(weights) * problem.scales * features.running
    shares, names = sizes / (sizes.sum() + TINY), list(features)
    order = np.argsort(-shares, kind="stable")[:MOST_AIMS]
    return tuple(
        Aim(_in_words(names[index], features[names[index]], weights[index]), float(shares[index]))
        for index in order
        if shares[index] >= LEAST_SHARE or (shares[index] and len(names) <= MOST_AIMS)
    )


def _in_words(name: str, definition: Definition, weight: float) -> str:
    if isinstance(definition, str) and definition == "1":
        return "end the episode soon" if weight > 0 else "do not let the episode end"
    if weight > 0 and isinstance(definition, str) and (found := _TARGET.fullmatch(definition)):
        shifted, sign, target, plain = found.groups()
        return (
            f"keep {plain} near 0"
            if plain
            else f"keep {shifted} near {'-' * (sign == '+')}{target}"
        )
    return f"lower {name}" if weight > 0 else f"raise {name}"
