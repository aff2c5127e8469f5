"""How a text table was written: its encoding, its separator and where its header stands."""

from __future__ import annotations

import codecs
import collections
import csv
import dataclasses
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ioc_gym.data.formats.numerals import MISSING, is_number
from ioc_gym.data.formats.printed import printed_width
from ioc_gym.errors import InputError

SEPARATORS = ("\t", ";", ",", "|", " ")
SNIFFED_CHARACTERS, SNIFFED_ROWS = 2**20, 200
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16's, with which it starts.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average):?", re.IGNORECASE)

Row = tuple[int, list[str]]  # with its line number
Recognises = Callable[[list[str]], int]  # how many of a row's cells are names that the caller knows


@dataclasses.dataclass(frozen=True)
class Dialect:
    separator: str
    header: list[str]
    first_line: int
    sample: list[list[str]]
    widths: dict[int, int]  # of the columns that hold printed arrays


def detect_encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(2**16)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 100:
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in head.rstrip(b"\0"):
        raise InputError(
            f"{path} is in no format that ioc-gym reads. Pass npz, HDF5, MATLAB, Arrow, Parquet, "
            "JSON, xlsx, CSV or TSV, or load it yourself and pass the arrays."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # A wrong guess can only garble names, and those then fail to match.
    return "utf-8-sig"


def split_rows(lines: Iterable[str], separator: str, source: str, before: int = 0) -> Iterator[Row]:
    """`before` counts the lines that came earlier."""
    lines = (line.replace("\ufeff", "").rstrip("\0\x1a") for line in lines)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if "".join(row).strip():
                yield before + reader.line_num, row
    except csv.Error as error:
        line = before + reader.line_num
        raise InputError(f"Line {line} of {source} is no table row ({error}).") from None


def sniff(head: str, recognises: Recognises, source: str) -> Dialect:
    """The separator that yields the most numbers, and the likeliest header above them."""
    lines = list(io.StringIO(head))
    readings = [_Reading.of(_first_rows(lines, separator), separator) for separator in SEPARATORS]
    # Splitting a printed array at its spaces yields many numbers, but no columns.
    best = max(readings, key=lambda reading: (reading.printed, reading.score))
    if not best.score:
        raise InputError(
            f"{source} holds no table of numbers. Pass a file with a row a step, and a column for "
            "each state and action."
        )
    return _dialect(best, recognises)


def dialect_of(rows: list[Row], recognises: Recognises) -> Dialect | None:
    """For rows that are in cells already; None if they hold no table of numbers."""
    reading = _Reading.of(rows, "")
    return _dialect(reading, recognises) if reading.score else None


def _dialect(best: _Reading, recognises: Recognises) -> Dialect:
    rows, width, counts = best.rows, best.width, best.counts
    above = {i: _uncommented(row, best.separator) for i, (_, row) in enumerate(rows[: best.first])}
    above = {i: row for i, row in above.items() if _filled(row) >= max(2, 2 * counts[i] + 1)}
    header, first = [str(index) for index in range(width)], best.first
    if above:
        at = max(
            above,
            key=lambda i: (
                recognises(above[i]),
                -abs(len(above[i]) - width),
                _filled(above[i]),
            ),
        )
        # Between the header and the first full row there may be units, or steps with gaps.
        header, first = above[at], next(i for i in range(at + 1, first + 1) if counts[i])
    elif [cell for cell in rows[first][1] if cell] in (header, header[:-1]) and rows[first + 1 :]:
        header, first = rows[first][1], first + 1  # pandas' names for unnamed columns
    sample = [row for _, row in rows[first:]]
    if len(header) == width - 1 and _row_names(sample):
        header = ["", *header]  # R leaves its row names without a heading.
    return Dialect(
        best.separator, header, rows[first - 1][0] + 1 if first else 1, sample, _widths(sample)
    )


def _widths(sample: list[list[str]]) -> dict[int, int]:
    found = collections.Counter(
        (index, printed_width(cell)) for row in sample for index, cell in enumerate(row)
    )
    return {index: width for (index, width), _ in reversed(found.most_common()) if width}


class _Reading(NamedTuple):
    """The first rows as one separator splits them."""

    separator: str
    rows: list[Row]
    counts: list[int]  # of the numbers in each row
    printed: bool = False  # whether most rows have a cell that holds a whole array
    score: float = 0.0
    width: int = 0
    first: int = 0  # the first row that is as full of numbers as most

    @classmethod
    def of(cls, rows: list[Row], separator: str) -> _Reading:
        arrays = [sum(printed_width(cell) > 0 for cell in row) for _, row in rows]
        printed = 2 * sum(map(bool, arrays)) >= len(rows)  # In one row, [1] is a unit.
        counts = [
            0 if row[0].lstrip().startswith("#") else sum(map(is_number, row)) + 2 * printed * n
            for (_, row), n in zip(rows, arrays, strict=True)
        ]
        shapes = [(len(row), count) for (_, row), count in zip(rows, counts, strict=True)]
        usual = collections.Counter(shape for shape in reversed(shapes) if shape[1] >= 2)
        if not usual:
            return cls(separator, rows, counts)
        (width, count), times = usual.most_common(1)[0]
        first = next(
            i for i, (w, c) in enumerate(shapes) if w == width and c >= count - 1 and c >= 2
        )
        score = times * min(count / width, 1) ** 2
        return cls(separator, rows, counts, printed and width > 1, score, width, first)


def _first_rows(lines: list[str], separator: str) -> list[Row]:
    try:
        return list(itertools.islice(split_rows(lines, separator, ""), SNIFFED_ROWS))
    except InputError:
        return []


def _row_names(rows: list[list[str]]) -> bool:
    names = [row[0].strip() for row in rows]
    counted = all(name.isdecimal() for name in names) or not any(map(is_number, names))
    return counted and len(set(names)) == len(names) and all(row[-1].strip() for row in rows)


def data_rows(rows: Iterable[Row], dialect: Dialect, source: str) -> Iterator[Row]:
    width = len(dialect.header)
    for line, row in rows:
        if line < dialect.first_line:
            continue
        if len(row) != width or not is_plain(row[0]) or not row[-1]:
            start = row[0].strip()
            if start.startswith("#") or _SUMMARY.fullmatch(start) or row == dialect.header:
                continue
            if _filled(row) == 1 and _is_prose(start):
                continue
            if "".join(row[width:]).strip():
                raise InputError(
                    f"Line {line} of {source} has {len(row)} cells under {width} headings, so its "
                    "columns cannot be trusted. Correct it; a decimal comma needs ; as separator."
                )
            row += [""] * (width - len(row))
        yield line, row


def is_plain(first_cell: str) -> bool:
    """Whether its row is certainly no comment, total or title."""
    return first_cell[-1:].isdigit() and first_cell[0] != "#"


def _is_prose(cell: str) -> bool:
    return not (cell.lower() in MISSING or is_number(cell) or printed_width(cell))


def _uncommented(row: list[str], separator: str) -> list[str]:
    if separator == " " and row[0] in ("#", "%"):  # The mark is then a cell of its own.
        return row[1:]
    return [row[0].lstrip("#% "), *row[1:]]


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)
