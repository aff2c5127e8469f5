"""How a text table was written: its encoding, its separator and where its header stands."""

from __future__ import annotations

import codecs
import collections
import contextlib
import csv
import io
import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ioc_gym.data.formats.limits import MAX_TEXT_BYTES, check_file_size
from ioc_gym.data.formats.numerals import MISSING, is_number
from ioc_gym.data.formats.printed import printed_width
from ioc_gym.errors import InputError

SEPARATORS = ("\t", ";", ",", "|", " ")
SNIFFED_CHARACTERS, SNIFFED_ROWS = 2**20, 200
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average):?", re.IGNORECASE)

Row = tuple[int, list[Any]]  # a line's number, and its cells
Block = tuple[Sequence[int], list[str]]  # the numbers of some lines, and their cells end to end
Recognises = Callable[[list[str]], int]  # how many of a row's cells are names that the caller knows


class Dialect(NamedTuple):
    separator: str
    header: list[str]
    first_line: int
    sample: list[list[str]]
    # Whether most rows hold a printed array, and then about how many are full of numbers.
    # Splitting such an array at its spaces yields many numbers, but no columns.
    merit: tuple[bool, float]


def detect_encoding(path: Path) -> str:
    """Of a file that must be text, and within the limit for that."""
    with path.open("rb") as file:
        head = file.read(2**16)
    encoding = json.detect_encoding(head)  # It goes by a byte order mark, or by the first zeros.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if encoding == "utf-8" and max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 100:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    text = codecs.getincrementaldecoder(encoding)("replace").decode(head)
    if "\0" in text.rstrip("\0"):
        raise InputError(
            f"{path} is in no format that ioc-gym reads. Pass npz, HDF5, MATLAB, Arrow, Parquet, "
            "JSON, xlsx, CSV or TSV, or load it yourself and pass the arrays."
        )
    check_file_size(path, MAX_TEXT_BYTES)
    # A wrong guess can only garble names, and those then fail to match.
    return "cp1252" if encoding == "utf-8" and "\N{REPLACEMENT CHARACTER}" in text else encoding


def split_rows(lines: Iterable[str], separator: str, before: int = 0) -> Iterator[Row]:
    """`before` counts the lines that came earlier."""
    lines = (line.replace("\ufeff", "").rstrip("\0\x1a") for line in lines)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        yield from ((before + reader.line_num, row) for row in reader if "".join(row).strip())
    except csv.Error as error:
        raise csv.Error(f"line {before + reader.line_num}: {error}") from None


def sniff(head: str, recognises: Recognises, source: str) -> Dialect:
    """That of the separator which yields the most numbers."""
    lines, found = list(io.StringIO(head)), []
    for separator in SEPARATORS:
        with contextlib.suppress(csv.Error):
            rows = list(itertools.islice(split_rows(lines, separator), SNIFFED_ROWS))
            found.append(dialect_of(rows, separator, recognises))
    if not any(found):
        raise InputError(f"{source} holds no table of numbers. Pass one with a row a step.")
    return max(filter(None, found), key=lambda dialect: dialect.merit)


def dialect_of(rows: list[Row], separator: str, recognises: Recognises) -> Dialect | None:
    """With the likeliest header above the numbers; None if these rows hold no table of them."""
    cells = [row for _, row in rows]
    counts, printed = _count_numbers(cells)
    shapes = list(zip(map(len, cells), counts, strict=True))
    if not (usual := collections.Counter(shape for shape in reversed(shapes) if shape[1] >= 2)):
        return None
    (width, count), times = usual.most_common(1)[0]
    first = next(i for i, (w, c) in enumerate(shapes) if w == width and c >= max(count - 1, 2))

    header = list(map(str, range(width)))
    above = [_uncommented(row, separator) for row in cells[:first]]
    if wordy := [i for i, row in enumerate(above) if _filled(row) >= max(2, 2 * counts[i] + 1)]:
        likeness = [(recognises(row), -abs(len(row) - width), _filled(row)) for row in above]
        at = max(wordy, key=likeness.__getitem__)
        # Between the header and the first full row there may be units, or steps with gaps.
        header, first = above[at], next(i for i in range(at + 1, first + 1) if counts[i])
    elif [cell for cell in cells[first] if cell] in (header, header[:-1]) and cells[first + 1 :]:
        header, first = cells[first], first + 1  # pandas' names for unnamed columns
    if len(header) == width - 1 and _row_names(cells[first:]):
        header = ["", *header]  # R leaves its row names without a heading.
    merit = printed and width > 1, times * min(count / width, 1) ** 2
    return Dialect(separator, header, rows[first - 1][0] + 1 if first else 1, cells[first:], merit)


def _count_numbers(rows: list[list[str]]) -> tuple[list[int], bool]:
    """In each row; and whether most rows hold printed arrays, which then count as two each."""
    arrays = [sum(printed_width(cell) > 0 for cell in row) for row in rows]
    printed = 2 * sum(map(bool, arrays)) >= len(rows)  # In one row, [1] is a unit.
    counts = [
        0 if row[0].lstrip().startswith("#") else sum(map(is_number, row)) + 2 * printed * n
        for row, n in zip(rows, arrays, strict=True)
    ]
    return counts, printed


def _row_names(rows: list[list[str]]) -> bool:
    names = [row[0].strip() for row in rows]
    counted = all(name.isdecimal() for name in names) or not any(map(is_number, names))
    return counted and len(set(names)) == len(names) and all(row[-1].strip() for row in rows)


def block_of(rows: Iterable[Row], dialect: Dialect, source: str) -> Block:
    """The rows that hold steps, each as wide as the header. Titles, comments and totals go."""
    header, width, lines, cells = dialect.header, len(dialect.header), [], []
    is_worded = not is_number(header[0])  # Or a step could look the same.
    for line, row in rows:
        if line < dialect.first_line or _is_remark(row) or (row == header and is_worded):
            continue
        if "".join(row[width:]).strip():
            raise InputError(
                f"Line {line} of {source} has {len(row)} cells under {width} headings, so its "
                "columns cannot be trusted. Correct it; a decimal comma needs ; as separator."
            )
        lines.append(line)
        cells += row[:width] + [""] * (width - len(row))
    return lines, cells


def _is_remark(row: list[str]) -> bool:
    """Whether it is a comment, a total or a line of prose."""
    if (start := row[0].strip()).startswith("#") or _SUMMARY.fullmatch(start):
        return True
    is_alone = not "".join(row[1:]).strip()
    return is_alone and not (start.lower() in MISSING or is_number(start) or printed_width(start))


def _uncommented(row: list[str], separator: str) -> list[str]:
    if separator == " " and row[0] in ("#", "%"):  # The mark is then a cell of its own.
        return row[1:]
    return [row[0].lstrip("#% "), *row[1:]]


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)
