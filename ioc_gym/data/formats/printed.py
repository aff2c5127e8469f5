"""Arrays as NumPy, torch, Python and MATLAB print them, which is how they end up in a cell."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.formats.numerals import MISSING, CellError

_TYPE = r"(?:\w{1,9}\.)?(?:array|Array|matrix|tensor|DM|u?int\d+|float\d+)\("
# A tuple must show its comma, since an accountant's (0.5) is a negative number.
_PRINTED = re.compile(rf"(?:\[|{_TYPE}|\((?=.*,[\s)])).*[])]", re.DOTALL)
_WRAPPING = re.compile(rf"\b(?:dtype|device|grad_fn|requires_grad|shape)=[^)]*|\b{_TYPE}")
_PUNCTUATION = str.maketrans("[](),;", " " * 6)
_ELLIPSIS = "..."


def _entries(cell: str) -> list[float]:
    """The numbers that a printed array shows, or none if anything else stands among them."""
    words = (_WRAPPING.sub(" ", cell) if "(" in cell else cell).translate(_PUNCTUATION).split()
    try:
        return [float(word) for word in words if word != _ELLIPSIS]
    except ValueError:
        return []


def printed_width(cell: str) -> int:
    """How many entries a printed array shows; 0 if the cell is none."""
    return len(_entries(cell)) if _PRINTED.fullmatch(cell.strip()) else 0


def vectors(cells: Sequence[str], width: int) -> Array:
    """The printed arrays as (cells, width), with NaN for a blank cell."""
    values = np.full((len(cells), width), np.nan)
    for i, cell in enumerate(cells):
        if _ELLIPSIS in cell:
            raise CellError(i, "was abbreviated when it was printed. Save its tolist() instead")
        if len(entries := _entries(cell)) == width and cell.count("[") == cell.count("]"):
            values[i] = entries
        elif cell.strip().lower() not in MISSING:
            raise CellError(i, f"is no whole array of {width} numbers, as others are. Correct it")
    return values
