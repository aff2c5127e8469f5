"""Observations are an array with a row a step, or a dict of such arrays. These serve both."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError

Observations = Any


def as_rows(values: Any, name: str) -> Array:
    """A real matrix with a row a step; a flat sequence is one column."""
    if values is None:
        raise InputError(
            f"The {name} are missing. The estimators need both what the expert saw and what it "
            "did: record them together."
        )
    try:
        array = np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)
        if array.dtype.kind == "c":
            raise TypeError("they are complex")
        if array.dtype.kind not in "biuf":
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The {name} are no array of real numbers ({error}). Pass one row a step, and episodes "
            "of unequal length as a list of (observations, actions) pairs."
        ) from None
    if array.ndim not in (1, 2):
        raise InputError(f"The {name} have shape {array.shape}. Pass (steps, coordinates).")
    return array if array.ndim == 2 else array[:, None]


def map_observations(function: Callable[..., Array], *observations: Observations) -> Observations:
    if isinstance(first := observations[0], Mapping):
        return {key: function(*(each[key] for each in observations)) for key in first}
    return function(*observations)


def take_rows(observations: Observations, rows: Any) -> Observations:
    return map_observations(lambda array: array[rows], observations)


def stack_observations(steps: Sequence[Observations]) -> Observations:
    return map_observations(lambda *arrays: np.array(arrays), *steps)


def join_observations(parts: Sequence[Observations]) -> Observations:
    for index, part in enumerate(parts):
        if widths(part) != widths(parts[0]):
            raise InputError(
                f"Episode {index} has rows of {widths(part)} where episode 0 has "
                f"{widths(parts[0])}. Pass episodes of one system, with a row a step."
            )
    return map_observations(lambda *arrays: np.concatenate(arrays), *parts)


def count_rows(observations: Observations) -> int:
    counts = {len(leaf) for leaf in leaves(observations)}
    if len(counts) != 1:
        raise InputError(f"The parts of the observations have {sorted(counts)} rows. Even them.")
    return counts.pop()


def leaves(observations: Observations) -> list[Array]:
    return list(observations.values()) if isinstance(observations, Mapping) else [observations]


def widths(observations: Observations) -> Any:
    if isinstance(observations, Mapping):
        return {key: array.shape[1:] for key, array in observations.items()}
    return observations.shape[1:]
