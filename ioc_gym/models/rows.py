"""Observations of any space but pixels, as the rows that states and networks are made of."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError
from ioc_gym.problem.spaces import (
    Labels,
    columns_of,
    flatten,
    leaf_at,
    leaves_of,
    parts_of,
    unflatten,
)

MOST_COLUMNS = 2000  # More are pixels, and no state.


class Rows:
    """Reads one observation at a time, into the columns that `flatten` gives a batch."""

    def __init__(self, space: Any) -> None:
        self.space, self._leaves = space, leaves_of(space)
        if not 0 < (width := columns_of(space)) <= MOST_COLUMNS:
            raise InputError(
                f"The environment observes {str(space)[:200]}, which has {width:,} numbers, and a "
                f"state needs 1 to {MOST_COLUMNS:,}. Add a wrapper that observes a Box of the "
                "quantities that matter."
            )

    @property
    def names(self) -> list[str]:
        """The columns of a dict are named after its keys, and others are numbered."""
        names, numbers = [], itertools.count()
        for path, part in self._leaves.items():
            stem, own = "_".join(path), list(itertools.islice(numbers, columns_of(part)))
            if all(map(str.isdigit, path)):
                names += [f"x{number}" for number in own]
            else:
                names += [stem] if len(own) == 1 else [f"{stem}{i}" for i in range(len(own))]
        return names

    def row(self, observation: Any) -> Array:
        if () in self._leaves:  # A plain space is the usual case, and this runs at every step.
            return np.array(observation, float).ravel()
        return np.concatenate([leaf_at(keys, observation) for keys in self._leaves], axis=None)

    def stack(self, observations: Any) -> Array:
        return np.array(list(map(self.row, observations)))


def encoded(space: Any, batch: Any) -> Array:
    """A batch of the space's members as rows for a network, in which labels are one-hot."""
    if parts_of(space):
        leaves = leaves_of(space).values()
        blocks = np.hsplit(flatten(space, batch), np.cumsum(list(map(columns_of, leaves))))
        return np.hstack(list(map(encoded, leaves, blocks)))
    rows, labels = np.asarray(batch, float).reshape(len(batch), -1), Labels.of(space)
    return rows if labels is None or rows.shape[1] != len(labels.counts) else labels.one_hot(rows)


def decoded(space: Any, rows: Array) -> Any:
    """The inverse of `encoded`. A row that is unknown, and so NaN, stays that."""
    blocks = np.hsplit(rows, np.cumsum(encoded_widths(space))[:-1])
    columns = [
        labels.best(block) + 0 * block[:, :1] if (labels := Labels.of(leaf)) else block
        for leaf, block in zip(leaves_of(space).values(), blocks, strict=True)
    ]
    return unflatten(space, np.hstack(columns))


def encoded_widths(space: Any) -> list[int]:
    """The number of encoded columns that each of the space's leaves has."""
    leaves = leaves_of(space).values()
    return [labels.width if (labels := Labels.of(leaf)) else columns_of(leaf) for leaf in leaves]
