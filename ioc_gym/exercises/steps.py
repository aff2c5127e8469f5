"""What a check is made of."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime import Array

Check = Callable[[Any, np.random.Generator], None]


class Step(NamedTuple):
    """`check` gets the student's function of this name, and draws a fresh instance to try it on."""

    function: str
    check: Check
    hint: str
    instances: int


def graded(hint: str, instances: int = 5) -> Callable[[Check], Step]:
    """Makes a step of `_name`, the check of the student's `name`. Steps count in their order."""
    return lambda check: Step(check.__name__.removeprefix("_"), check, hint, instances)


class Wrong(Exception):
    """What is amiss with an answer, in words for the student."""


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise Wrong(otherwise)


def shaped(answer: Any, shape: tuple[int, ...], name: str) -> Array:
    require(answer is not None, f"{name} is None. Did you forget to return it?")
    array = np.asarray(answer)
    require(array.dtype.kind in "iuf", f"{name} does not hold real numbers.")
    require(array.shape == shape, f"{name} has shape {array.shape}, not {shape}.")
    require(np.isfinite(array).all(), f"{name} is not finite.")
    return array


def require_close(answer: Any, expected: Any, name: str, tolerance: float = 1e-6) -> None:
    error = np.abs(shaped(answer, np.shape(expected), name) - expected).max()
    require(error <= tolerance * (1 + np.abs(expected).max()), f"{name} is off by {error:.2g}.")


def pair(answer: Any) -> tuple[Any, Any]:
    require(isinstance(answer, tuple | list) and len(answer) == 2, "Return a pair.")
    return answer[0], answer[1]
