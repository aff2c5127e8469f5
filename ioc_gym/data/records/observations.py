"""Observations are an array with a row a step, or dicts of such, nested. These serve both."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ioc_gym._runtime import Array, is_text
from ioc_gym.data.records.names import coded
from ioc_gym.errors import InputError, listed
from ioc_gym.problem.spaces import as_row

Observations = Any


def as_numbers(values: Any, name: str) -> Array:
    """A real array of any shape."""
    if values is None:
        raise InputError(f"The {name} are missing. Pass both what the expert saw and what it did.")
    try:
        values = _in_columns(values) if name == "actions" else values
        array = np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)
        if array.dtype.kind == "c":
            raise TypeError("they are complex")
        if array.dtype == object and array.ndim == 1:  # A column of a DataFrame, or a cell array.
            array = np.array(array.tolist())
        if array.dtype.kind in "US" and name == "actions" and (codes := coded(array)) is not None:
            return codes
        return array if array.dtype.kind in "biuf" else array.astype(float)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The {name} are no array of real numbers ({error}). Pass one row a step, and episodes "
            "of unequal length as a list of (observations, actions) pairs."
        ) from None


def _in_columns(actions: Any) -> Any:
    """Those of a `Tuple` or a `Dict` space become a row each."""
    if isinstance(actions, Mapping):
        parts = (np.asarray(_in_columns(actions[key])) for key in sorted(actions))
        return np.hstack([part.reshape(len(part), -1) for part in parts])
    is_list = isinstance(actions, list) or getattr(actions, "dtype", None) == np.dtype(object)
    if is_list and len(actions) and _has_parts(next(iter(actions))):
        return list(map(as_row, actions))
    return actions


def as_rows(values: Any, name: str) -> Array:
    """A matrix of doubles with a row a step; a flat sequence is one column."""
    if (array := as_numbers(values, name)).ndim not in (1, 2):
        raise InputError(f"The {name} have shape {array.shape}. Pass (steps, coordinates).")
    return (array if array.ndim == 2 else array[:, None]).astype(float, copy=False)


def as_observations(observations: Any) -> Observations:
    if hasattr(observations, "unwrap"):  # imitation's DictObs
        observations = observations.unwrap()
    if isinstance(observations, Sequence) and observations and _has_parts(observations[0]):
        observations = stack_observations(observations)
    if isinstance(observations, Mapping) and not leaves(observations):
        raise InputError("The observations hold no vectors. Pass states, and not only images.")
    return map_observations(lambda values: as_numbers(values, "observations"), observations)


def observation_rows(observations: Any, name: str = "observations") -> Observations:
    return map_observations(lambda values: as_rows(values, name), as_observations(observations))


def map_observations(function: Callable[..., Any], *observations: Observations) -> Observations:
    if not isinstance(first := observations[0], Mapping):
        return function(*observations)
    if any(not isinstance(each, Mapping) or first.keys() - each.keys() for each in observations):
        raise InputError(f"Only some observations have {listed(first)}. Give all the same keys.")
    return {key: map_observations(function, *(each[key] for each in observations)) for key in first}


def unknown_like(observations: Observations) -> Observations:
    return map_observations(lambda array: np.full(array.shape, np.nan), observations)


def take_rows(observations: Observations, rows: Any) -> Observations:
    return map_observations(lambda array: array[rows], observations)


def stack_observations(steps: Sequence[Observations]) -> Observations:
    if _has_parts(steps[0]):
        steps = list(map(_by_key, steps))
    return map_observations(lambda *arrays: np.array(arrays), *steps)


def _has_parts(step: Any) -> bool:
    """A tuple of numbers is a row."""
    if isinstance(step, tuple):
        return any(isinstance(p, Mapping | tuple) or getattr(p, "ndim", 0) for p in step)
    return isinstance(step, Mapping)


def _by_key(step: Any) -> Any:
    """With a tuple's parts under "0", "1", ..., and without texts."""
    if not _has_parts(step):
        return step
    parts = step.items() if isinstance(step, Mapping) else ((str(i), p) for i, p in enumerate(step))
    return {key: _by_key(part) for key, part in parts if not is_text(part)}


def join_observations(parts: Sequence[Observations]) -> Observations:
    for index, part in enumerate(parts):
        if widths(part) != widths(parts[0]):
            raise InputError(
                f"Episode {index} has rows of {widths(part)} where episode 0 has "
                f"{widths(parts[0])}. Pass episodes of one system, with a row a step."
            )
    return map_observations(lambda *arrays: np.concatenate(arrays), *parts)


def count_rows(observations: Observations) -> int:
    return len(leaves(observations)[0])


def leaves_by_keys(observations: Observations) -> dict[tuple[str, ...], Array]:
    """The arrays by the keys that lead to them, of which a plain array needs none."""
    if not isinstance(observations, Mapping):
        return {} if observations is None else {(): observations}
    parts = {str(key): leaves_by_keys(part) for key, part in observations.items()}
    return {(key, *keys): leaf for key in parts for keys, leaf in parts[key].items()}


def named_leaves(observations: Observations) -> dict[str, Array]:
    """The arrays by their paths, such as robot/pos. A plain array has the empty name."""
    return {"/".join(keys): leaf for keys, leaf in leaves_by_keys(observations).items()}


def leaves(observations: Observations) -> list[Array]:
    return list(leaves_by_keys(observations).values())


def are_known(observations: Observations) -> Array:
    """Which rows are finite throughout."""
    return np.isfinite(np.hstack(leaves(observations))).all(axis=1)


def widths(observations: Observations) -> Any:
    """The shape of a row, or dicts of those."""
    return map_observations(lambda array: array.shape[1:], observations)
