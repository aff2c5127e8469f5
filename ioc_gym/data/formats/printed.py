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


def _entries(cell: str) -> list[str]:
    return (_WRAPPING.sub(" ", cell) if "(" in cell else cell).translate(_PUNCTUATION).split()


def printed_width(cell: str) -> int:
    """How many entries a printed array shows; 0 if the cell is none."""
    if not _PRINTED.fullmatch(cell.strip()):
        return 0
    try:
        return len([float(entry) for entry in _entries(cell) if entry != _ELLIPSIS])
    except ValueError:
        return 0


def vectors(cells: Sequence[str], width: int) -> Array:
    """(cells, width), with NaN for a blank cell."""
    values = np.full((len(cells), width), np.nan)
    for i, cell in enumerate(cells):
        if cell.strip().lower() in MISSING:
            continue
        if _ELLIPSIS in cell:
            raise CellError(i, "was abbreviated when it was printed. Save its tolist() instead")
        if cell.count("[") != cell.count("]") or len(entries := _entries(cell)) != width:
            raise CellError(i, f"is no whole array of {width} entries, as others are. Correct it")
        try:
            values[i] = entries
        except ValueError:
            raise CellError(i, "is no array of numbers. Correct it") from None
    return values
