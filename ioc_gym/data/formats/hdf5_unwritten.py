"""Which rows of an HDF5 file a logger really wrote.

A chunk that the file lacks was never written. Within a chunk, or in a contiguous dataset, the
only sign is that whole rows hold the fill value, which by default is an innocent-looking zero.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.formats.hdf5_nodes import Dataset, tail
from ioc_gym.data.layouts.columns import Wanted
from ioc_gym.data.layouts.vocabulary import ACTIONS, FOLLOWING, key, marker_role, without_slice


class Rows(NamedTuple):
    """The evidence on one dataset, with a flag a row."""

    role: str
    absent: Array  # in no chunk of the file
    filled: Array  # with nothing but the fill value
    marked: bool  # The fill value was chosen, and so is unlike data.
    chunk: int

    @classmethod
    def of(cls, name: str, dataset: Dataset, wanted: Wanted) -> Rows:
        role, node, count = _role(name, wanted), dataset.node, len(dataset)
        if dataset.is_hollow or not dataset.size:
            return cls(role, np.ones(count, bool), np.ones(count, bool), False, count)
        values, missing = dataset.values.reshape(count, -1), dataset.unallocated
        absent = np.zeros(count, bool)
        if missing is not None:
            absent[:] = missing.reshape(count, -1).all(axis=1)
        fill = node.fillvalue if values.dtype.kind in "iuf" else 0
        filled = absent.copy()
        if values.dtype.kind in "iuf" and (fill or role != "marker"):
            filled |= (np.isnan(values) if np.isnan(fill) else values == fill).all(axis=1)
        return cls(role, absent, filled, bool(fill), (node.chunks or (count,))[0])


def stepwise(datasets: Mapping[str, Dataset], wanted: Wanted) -> list[Rows]:
    """The evidence on those that have a row a step, unlike a list of episode lengths."""
    if _are_transposed(
        [each.shape for name, each in datasets.items() if _role(name, wanted) != "marker"]
    ):
        return []
    rows = [Rows.of(name, dataset, wanted) for name, dataset in datasets.items() if dataset.ndim]
    most = max((len(each.absent) for each in rows), default=0)
    return [each for each in rows if len(each.absent) >= most - 1]


def idle_steps(evidence: Sequence[Rows]) -> int:
    """How many steps have the fill value for their action."""
    return int(_all_filled(evidence, "actions").sum())


def written(evidence: Sequence[Rows], idle_in_file: int) -> Array:
    """Which steps of an episode, or of a flat file, were written in every dataset."""
    count = min(len(each.absent) for each in evidence)
    seen, done = _all_filled(evidence, "observations"), _all_filled(evidence, "actions")
    lost = _in_runs(seen & done) | _in_runs(tail(seen))
    for each in evidence:
        lost |= each.absent[:count]
        if each.marked:  # An action may rest on a bound that is also its fill value.
            lost |= (tail(each.filled) if each.role == "actions" else each.filled)[:count]

    # Zero actions are data, unless the only ones of the file end it, within the last chunk.
    idle = _in_runs(tail(done))
    if idle.sum() == idle_in_file and all(
        idle.sum() < each.chunk for each in evidence if each.role == "actions"
    ):
        lost |= idle
    if lost[-1:].any():  # The logger stopped early, perhaps with one dataset behind the others.
        for each in evidence:
            if not each.filled.all():
                lost |= tail(each.filled)[:count]
    return ~lost


def _are_transposed(shapes: Sequence[tuple[int, ...]]) -> bool:
    """Then a row is a coordinate, and `Dataset` itself marks the steps that are missing."""
    if not (matrices := [shape for shape in shapes if len(shape) == 2]):
        return False
    lengths = [shape[-1] for shape in shapes if shape]
    return len(lengths) > 1 and max(lengths) - min(lengths) <= 1 and all(m < n for m, n in matrices)


def _all_filled(evidence: Sequence[Rows], role: str) -> Array:
    count = min(len(each.absent) for each in evidence)
    flags = [each.filled[:count] for each in evidence if each.role == role]
    return np.all(flags, axis=0) if flags else np.zeros(count, bool)


def _in_runs(flags: Array) -> Array:
    """A single row of zeros is as likely to be data."""
    padded = np.concatenate([[False], flags, [False]])
    return flags & (padded[:-2] | padded[2:])


def _role(name: str, wanted: Wanted) -> str:
    parts = [key(part) for part in name.split("/")]
    stems = {*parts, *(part.rstrip("0123456789") for part in parts)}
    actions = wanted.actions or (*ACTIONS, *(wanted.model.action_names if wanted.model else ()))
    if marker_role(parts[-1].rstrip("0123456789")) or parts[-1] == key(wanted.episode or "/"):
        return "marker"
    if stems & {key(without_slice(each)[0].rpartition("/")[2]) for each in actions}:
        return "actions"
    return "following" if stems & set(FOLLOWING) else "observations"
