"""CSV, TSV and their kin, in whatever dialect they were saved."""

from __future__ import annotations

import functools
import itertools
import statistics
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ioc_gym._runtime import Array, progress
from ioc_gym.data.formats.dialect import (
    SNIFFED_CHARACTERS,
    Block,
    Dialect,
    Recognises,
    block_of,
    detect_encoding,
    sniff,
    split_rows,
)
from ioc_gym.data.formats.lazy import DataTable, Kind
from ioc_gym.data.formats.limits import Allowance
from ioc_gym.data.formats.numerals import CellError, decimal_mark, is_number, number, numbers
from ioc_gym.data.formats.printed import printed_width, vectors
from ioc_gym.errors import InputError

LONGEST_WORD = 100  # characters
_IRREGULAR = '"#\0\x1a\ufeff'  # Lines with any of these cannot simply be split.
Blocks = Callable[[list[int]], Iterator[Block]]


def read_text(path: Path, recognises: Recognises, decimal: str | None = None) -> DataTable:
    opened = functools.partial(path.open, encoding=detect_encoding(path), errors="backslashreplace")
    with opened() as file:
        dialect = sniff(file.read(SNIFFED_CHARACTERS), recognises, str(path))

    def blocks(_: object) -> Iterator[Block]:
        with opened() as file:
            before = len(list(itertools.islice(file, dialect.first_line - 1)))
            while lines := file.readlines(SNIFFED_CHARACTERS):
                open_quote = "".join(lines).count('"') % 2  # A quoted cell may span lines.
                while open_quote and (line := file.readline()):
                    lines.append(line)
                    open_quote ^= line.count('"') % 2
                yield _block(lines, before, dialect, str(path))
                before += len(lines)

    return text_table(dialect, blocks, decimal, str(path))


def _block(lines: list[str], before: int, dialect: Dialect, source: str) -> Block:
    """Lines that are all plain rows are split at once, which is several times faster."""
    text, separator, width = "".join(lines), dialect.separator, len(dialect.header)
    regular = set(map(str.count, lines, itertools.repeat(separator))) == {width - 1}
    if regular and separator != " " and not any(mark in text for mark in _IRREGULAR):
        cells = text.removesuffix("\n").replace("\n", separator).split(separator)
        firsts = cells[::width]  # They would show totals, blank rows and further headers.
        if dialect.header[0] not in firsts and all(cell[-1:].isdigit() for cell in firsts):
            return range(before + 1, before + 1 + len(lines)), cells
    return block_of(split_rows(lines, separator, before), dialect, source)


def text_table(dialect: Dialect, blocks: Blocks, decimal: str | None, source: str) -> DataTable:
    """`blocks` goes through the rows anew, given the columns in use, so no text is held whole.

    A column with a fault becomes numbers or words, whichever it mostly is.
    """
    header = dialect.header
    samples = [[row[i] for row in dialect.sample if i < len(row)] for i in range(len(header))]
    # Of the columns that hold printed arrays, and 0 for the others.
    widths = [statistics.mode(list(filter(None, map(printed_width, e))) or [0]) for e in samples]

    def decode(names: list[str]) -> dict[str, Array]:
        parts: dict[int, list[Array]] = {header.index(name): [] for name in names}
        cells = [cell for index in parts for cell in samples[index]]
        mark = decimal or decimal_mark(cells, dialect.separator, source)
        allowance, per_row = Allowance(source), sum(widths[i] or 1 for i in parts)
        for lines, block in progress(blocks(list(parts)), "Reading rows"):
            allowance.claim(len(lines) * per_row)
            for index, part in parts.items() if lines else ():
                name, cells, width = header[index], block[index :: len(header)], widths[index]
                try:
                    part.append(vectors(cells, width) if width else numbers(cells, mark))
                except CellError as error:
                    seen = f"Line {lines[error.index]} of {source} has {cells[error.index][:60]!r}"
                    table.faults.setdefault(name, f"{seen} under {name!r}, which {error}.")
                    part.append(np.array([cell.strip()[:LONGEST_WORD] for cell in cells]))
        if not all(parts.values()):
            raise InputError(f"{source} has a header but no steps. Pass a table with a row a step.")
        return {header[index]: _joined(part, mark) for index, part in parts.items()}

    table = DataTable(header, map(_kind, samples), decode)
    return table


def _kind(cells: list[str]) -> Kind:
    if any(map(printed_width, cells)):
        return "vectors"
    values = np.array([number(cell, ",") or number(cell, ".") for cell in cells], float)
    whole = all(map(is_number, cells)) and not np.any(values % 1 > 0)
    few_words = len(set(cells)) < len(cells) / 2 and not any(map(is_number, cells))
    return "labels" if whole or few_words else "other"


def _joined(blocks: Sequence[Array], decimal: str) -> Array:
    """Numbers, with NaN for a slip; or else words, spelled alike whichever block they were in."""
    kinds = {block.dtype.kind for block in blocks}
    if kinds == {"f"} or (kinds == {"U"} and not any(is_number(c) for b in blocks for c in b[:64])):
        return np.concatenate(blocks)

    def as_text(block: Array) -> Array:
        column = block.reshape(len(block), -1)[:, 0]
        return np.char.replace(column.astype(str), ".", decimal) if block.dtype == float else column

    texts = np.concatenate(list(map(as_text, blocks)))
    names, places, counts = np.unique(texts, return_inverse=True, return_counts=True)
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


def read_matrix(path: Path, decimal: str | None) -> Array:
    """A file of nothing but numbers, with or without a header, which may have just one column."""
    Allowance(path).claim(path.stat().st_size)
    lines = path.read_text(detect_encoding(path), "backslashreplace").strip().splitlines() or [""]
    separator = next((each for each in "\t;," if each in lines[-1] and each != decimal), None)
    rows = [line.split(separator) for line in lines if line.strip()]
    rows = rows[1:] if rows and not any(map(is_number, rows[0])) else rows
    cells = [cell for row in rows for cell in row]
    if len({len(row) for row in rows}) != 1:
        raise InputError(f"{path} is no table of numbers. Give each row the same columns.")
    mark = decimal or decimal_mark(cells[:1000], separator or " ", str(path))
    try:
        return numbers(cells, mark).reshape(len(rows), -1)
    except CellError as error:
        raise InputError(f"{path} has {cells[error.index][:60]!r}, which {error}.") from None
