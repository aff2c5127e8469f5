"""Numbers as spreadsheets in any locale write them."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Sequence

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2019": "'"})
# Digits in threes, and then perhaps decimals after another mark.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")


class CellError(ValueError):
    """What is wrong with one of many cells, for a caller who knows where that one stands."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


def number(cell: str, decimal: str) -> float | None:
    """The value; NaN for a missing one; None if the cell is no number with this decimal mark."""
    text = cell.translate(_SIGNS).strip()
    if text.lower() in MISSING:
        return np.nan
    if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != decimal:
        text = text.replace(grouped[1], "")
    if ("," if decimal == "." else ".") in text or "_" in text:
        return None
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def numbers(cells: Sequence[str], decimal: str) -> Array:
    """`number` for many cells, in bulk where they are plain."""
    joined = "\n".join(cells)
    if ("," if decimal == "." else ".") not in joined and "_" not in joined:
        with contextlib.suppress(ValueError):
            pointed = cells if decimal == "." else joined.replace(",", ".").split("\n")
            return np.fromiter(map(float, pointed), float).reshape(len(cells))
    values = [number(cell, decimal) for cell in cells]
    if None in values:
        problem = f"is no number with the decimal mark {decimal!r}. Correct it"
        raise CellError(values.index(None), problem)
    return np.array(values)


def is_number(cell: str) -> bool:
    return cell.strip().lower() not in MISSING and any(number(cell, d) is not None for d in ".,")


def decimal_mark(cells: Iterable[str], separator: str, source: str) -> str:
    """The mark that most cells prove. It is an error if they could mean either, as 1,234 does."""
    votes, doubtful = 0, ""
    for cell in cells:
        point, comma = number(cell, "."), number(cell, ",")
        votes += (comma is None) - (point is None)
        doubtful = cell if "," in cell and None not in (point, comma) else doubtful
    if doubtful and not votes and separator != ";":
        raise InputError(
            f"In {source}, the comma of {doubtful!r} could mark decimals or thousands. Pass the "
            "decimal mark as decimal= (--decimal)."
        )
    return "," if votes < 0 or (doubtful and not votes) else "."
