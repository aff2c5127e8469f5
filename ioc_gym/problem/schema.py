"""What a stored file may hold. Someone else's is checked against this before anything is built."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

LONGEST_PLAN = 102_400  # steps
MOST_LAYERS, WIDEST_LAYER = 64, 2**16
MOST_TRANSITIONS = 16  # by which a rebuilt model is recognised
MOST_TABLE_ENTRIES = 2**27  # stages times states times actions, of a finite system's policy
LARGEST = 1e150  # so that a square is still finite
# Our files are not compressed, so one that unpacks to far more than its size is not ours.
MOST_INFLATION, FREE_BYTES = 100, 2**26


class ArraySpec(NamedTuple):
    """An array of real numbers. A name in its `shape` stands for the same length throughout."""

    shape: tuple[int | str, ...] = ()
    low: float = -LARGEST
    high: float = LARGEST
    whole: bool = False
    optional: bool = False


Schema = dict[str, ArraySpec]


def check_arrays(arrays: Mapping[str, Any], schema: Schema, lengths: Mapping[str, int]) -> None:
    """Raise a `ValueError` that names the first field at fault. `lengths` are known beforehand."""
    known = dict(lengths)
    for name, field in schema.items():
        if name not in arrays:
            if field.optional:
                continue
            raise ValueError(f"it has no {name!r}")
        values = np.asarray(arrays[name])
        sizes = zip(field.shape, values.shape, strict=False)
        known = {axis: size for axis, size in sizes if isinstance(axis, str)} | known
        expected = tuple(known.get(a, a) if isinstance(a, str) else a for a in field.shape)
        if values.shape != expected:
            raise ValueError(f"{name!r} has shape {values.shape}, and not {expected}")
        if values.dtype.kind not in "biuf":
            raise ValueError(f"{name!r} holds {values.dtype}, and no real numbers")
        values = values.astype(float)
        in_range = np.all((values >= field.low) & (values <= field.high))
        if not in_range or (field.whole and np.any(values % 1)):
            kind = "whole numbers" if field.whole else "numbers"
            raise ValueError(f"{name!r} must hold {kind} from {field.low:g} to {field.high:g}")


def layer_sizes(name: str) -> ArraySpec:
    return ArraySpec((name,), 1, WIDEST_LAYER, whole=True)


def check_depth(sizes: Any) -> None:
    if np.size(sizes) > MOST_LAYERS:
        raise ValueError(f"its network has over {MOST_LAYERS} layers")
