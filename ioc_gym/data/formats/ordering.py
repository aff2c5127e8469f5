"""Columns that order the rows of a table. One bad cell costs only its own value."""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Sequence

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.formats.numerals import CellError, number, numbers

_ISO_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d")


def times(cells: Sequence[str], decimal: str) -> Array:
    """Numbers as they are, ISO date-times in seconds, and NaN for anything else."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # NumPy says that it converts time zones to UTC.
        with contextlib.suppress(ValueError):
            return _seconds(cells) if all(map(_ISO_DATE.match, cells)) else numbers(cells, decimal)
        return np.array([_time(cell, decimal) for cell in cells], float)


def _time(cell: str, decimal: str) -> float | None:
    with contextlib.suppress(ValueError):
        return _seconds([cell])[0] if _ISO_DATE.match(cell) else number(cell, decimal)
    return None


def _seconds(cells: Sequence[str]) -> Array:
    stamps = np.array([cell.strip().replace(",", ".") for cell in cells], "datetime64[us]")
    return stamps.astype(np.int64) / 1e6


def labels(cells: Sequence[str], decimal: str) -> Array:
    """Numbers if all are, and otherwise text."""
    try:
        return numbers(cells, decimal)
    except CellError:
        return np.array([cell.strip()[:100] for cell in cells])


def join_labels(blocks: Sequence[Array], decimal: str) -> Array:
    """One column, in which a label is spelled alike whichever kind of block it was in."""
    if all(block.dtype.kind == "f" for block in blocks):
        return np.concatenate(blocks)
    texts = [b if b.dtype.kind != "f" else _as_text(b, decimal) for b in blocks]
    names, places, counts = np.unique(
        np.concatenate(texts), return_inverse=True, return_counts=True
    )
    values = [number(name, decimal) for name in names.tolist()]
    words = np.array([value is None for value in values])
    # Among numbers, a word that stands once is a slip, but one that recurs is a label such as 3b.
    slips = (counts == 1) | np.char.startswith(names, "#")
    numeric = np.array(values, float)
    if slips[words].all() and counts[words].sum() < counts[np.isfinite(numeric)].sum():
        return numeric[places]
    spelled = [
        name if value is None else "" if np.isnan(value) else str(value)
        for name, value in zip(names, values, strict=True)
    ]
    return np.array(spelled)[places]


def _as_text(values: Array, decimal: str) -> Array:
    return np.char.replace(values.astype(str), ".", decimal)
