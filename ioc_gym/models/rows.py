"""Observations of any space but pixels, as rows of numbers."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError
from ioc_gym.problem.spaces import Labels, columns_of, keyed, parts_of

MOST_COLUMNS = 2000  # More are pixels, and no state.
NUMERIC = spaces.Box, spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary

Path = tuple[str, ...]


@dataclasses.dataclass(frozen=True)
class Rows:
    """Converts over any leading axes. The columns are in the order of Gymnasium's `flatten`.

    A discrete coordinate is one column, and a part without numbers, such as a text, has none.
    """

    space: Any

    def __post_init__(self) -> None:
        if not 0 < (width := sum(map(columns_of, self._leaves.values()))) <= MOST_COLUMNS:
            raise InputError(
                f"The environment observes {str(self.space)[:200]}, which has {width:,} numbers, "
                f"and a state needs 1 to {MOST_COLUMNS:,}. Add a wrapper that observes a Box of "
                "the quantities that matter."
            )

    @cached_property
    def _leaves(self) -> dict[Path, Any]:
        return dict(_leaves(self.space))

    @property
    def combinations(self) -> Labels:
        """Of the columns' values, which must all be discrete."""
        labels = Labels.of(spaces.Tuple(self._leaves.values()))
        assert labels is not None
        return labels

    @property
    def names(self) -> list[str]:
        """After the keys of a dict. Other columns are numbered."""
        names, numbers = [], itertools.count()
        for path, part in self._leaves.items():
            stem, own = "_".join(path), list(itertools.islice(numbers, columns_of(part)))
            if all(map(str.isdigit, path)):
                names += [f"x{number}" for number in own]
            else:
                names += [stem] if len(own) == 1 else [f"{stem}{i}" for i in range(len(own))]
        return names

    def flatten(self, observations: Any) -> Array:
        """Rows that are flat already are let through."""
        if not isinstance(observations := keyed(self.space, observations), Mapping):
            return _flat(np.asarray(observations, float), self.space)
        parts = [(_at(observations, path), part) for path, part in self._leaves.items()]
        clearest = max(parts, key=lambda pair: (columns_of(pair[1]), len(pair[1].shape)))
        leading = _flat(*clearest).shape[:-1]
        return np.concatenate([values.reshape(*leading, -1) for values, _ in parts], axis=-1)

    def row(self, observation: Any) -> Array:
        """Of one observation, quickly."""
        return np.concatenate([_at(observation, path) for path in self._leaves], axis=None)

    def stack(self, observations: Any) -> Array:
        return np.array([self.flatten(each) for each in observations])

    def unflatten(self, rows: Array) -> Any:
        ends = np.cumsum([columns_of(part) for part in self._leaves.values()])
        columns = iter(np.split(rows, ends[:-1], axis=-1))

        def member(space: Any) -> Any:
            if (parts := parts_of(space)) is None:
                return next(columns).reshape((*rows.shape[:-1], *space.shape)).copy()
            members = {key: member(part) for key, part in parts.items() if any(_leaves(part))}
            return members if isinstance(space, spaces.Dict) else tuple(members.values())

        return member(self.space)


def encoded(space: Any, batch: Any) -> Array:
    """As rows for a network, in which labels are one-hot."""
    if parts_of(space):
        leaves = [leaf for _, leaf in _leaves(space)]
        blocks = np.hsplit(Rows(space).flatten(batch), np.cumsum(list(map(columns_of, leaves))))
        return np.hstack(list(map(encoded, leaves, blocks)))
    rows, labels = np.asarray(batch, float).reshape(len(batch), -1), Labels.of(space)
    return rows if labels is None or rows.shape[1] != len(labels.counts) else labels.one_hot(rows)


def decoded(space: Any, rows: Array) -> Any:
    """The inverse. A row that is unknown, and so NaN, stays that."""
    leaves = [leaf for _, leaf in _leaves(space)]
    blocks = np.hsplit(rows, np.cumsum(list(map(encoded_width, leaves)))[:-1])
    columns = [
        labels.best(block) + 0 * block[:, :1] if (labels := Labels.of(leaf)) else block
        for leaf, block in zip(leaves, blocks, strict=True)
    ]
    return Rows(space).unflatten(np.hstack(columns))


def encoded_width(space: Any) -> int:
    return sum(
        labels.width if (labels := Labels.of(leaf)) else columns_of(leaf)
        for _, leaf in _leaves(space)
    )


def _leaves(space: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    if isinstance(space, NUMERIC):
        yield path, space
    for key, part in (parts_of(space) or {}).items():
        yield from _leaves(part, (*path, key))


def _at(observations: Any, path: Path) -> Array:
    for key in path:
        observations = observations[key if isinstance(observations, Mapping) else int(key)]
    return np.asarray(observations, float)


def _flat(values: Array, space: Any) -> Array:
    shape = space.shape
    if shape is None or values.shape[values.ndim - len(shape) :] != shape:
        return values
    if not shape and values.shape[1:][-1:] == (1,):  # A column of scalars is flat already.
        return values
    return values.reshape(*values.shape[: values.ndim - len(shape)], -1)
