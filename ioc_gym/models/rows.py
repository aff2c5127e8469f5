"""Observations of any shape, or dicts of them, as rows of numbers."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError

MOST_COLUMNS = 2000  # More are pixels, and no state.


@dataclasses.dataclass(frozen=True)
class Rows:
    """Converts over any leading axes. The order of the columns is that of Gymnasium's `flatten`."""

    space: Any

    def __post_init__(self) -> None:
        boxes = all(isinstance(part, spaces.Box) for _, part in _parts(self.space))
        if not boxes or spaces.flatdim(self.space) > MOST_COLUMNS:
            raise InputError(
                f"The environment observes {str(self.space)[:200]}, and a state is a vector of at "
                f"most {MOST_COLUMNS} numbers. Observe one, or pass an ioc_gym.Model as model=."
            )

    @property
    def names(self) -> list[str]:
        names = []
        for path, part in _parts(self.space):
            stem, size = "_".join(path) or "x", spaces.flatdim(part)
            names += [stem] if path and size == 1 else [f"{stem}{index}" for index in range(size)]
        return names

    def flatten(self, observations: Any) -> Array:
        """Rows that are flat already are let through."""
        if not isinstance(observations, Mapping):
            return _flat(np.asarray(observations, float), self.space)
        parts = [(_at(observations, path), part) for path, part in _parts(self.space)]
        leading = _flat(*max(parts, key=lambda pair: spaces.flatdim(pair[1]))).shape[:-1]
        return np.concatenate([values.reshape(*leading, -1) for values, _ in parts], axis=-1)

    def row(self, observation: Any) -> Array:
        """Of one observation, quickly."""
        return np.concatenate([_at(observation, path) for path in self._paths], axis=None)

    @cached_property
    def _paths(self) -> list[tuple[str, ...]]:
        return [path for path, _ in _parts(self.space)]

    def stack(self, observations: Any) -> Array:
        return np.array([self.flatten(each) for each in observations])

    def unflatten(self, rows: Array, space: Any = None) -> Any:
        space = self.space if space is None else space
        if not isinstance(space, spaces.Dict):
            return rows.reshape((*rows.shape[:-1], *space.shape)).copy()
        ends = np.cumsum([spaces.flatdim(part) for part in space.values()])
        parts = zip(space.items(), np.split(rows, ends[:-1], axis=-1), strict=True)
        return {key: self.unflatten(values, part) for (key, part), values in parts}


def _parts(space: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(space, spaces.Dict):
        for key, part in space.items():
            yield from _parts(part, (*path, key))
    else:
        yield path, space


def _at(observations: Any, path: tuple[str, ...]) -> Array:
    return _at(observations[path[0]], path[1:]) if path else np.asarray(observations, float)


def _flat(values: Array, space: Any) -> Array:
    shape = getattr(space, "shape", None)
    if shape is not None and values.shape[values.ndim - len(shape) :] == shape:
        return values.reshape(*values.shape[: values.ndim - len(shape)], -1)
    return values
