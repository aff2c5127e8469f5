"""CSV, TSV and their kin, in whatever dialect they were saved."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ioc_gym._runtime import Array, progress
from ioc_gym.data.formats.dialect import (
    SNIFFED_CHARACTERS,
    Layout,
    Row,
    data_rows,
    detect_encoding,
    sniff,
    split_rows,
)
from ioc_gym.data.formats.limits import MAX_TEXT_BYTES, Allowance, check_file_size
from ioc_gym.data.formats.numerals import CellError, decimal_mark, is_number, number, numbers
from ioc_gym.data.formats.ordering import join_labels, labels, times
from ioc_gym.data.formats.printed import vectors
from ioc_gym.data.layouts.columns import Columns, Wanted, match_columns
from ioc_gym.data.layouts.table import from_columns
from ioc_gym.data.records.names import coded
from ioc_gym.data.records.steps import Steps
from ioc_gym.errors import InputError
from ioc_gym.problem.model import Model

ROWS_AT_ONCE, CELLS_AT_ONCE = 2**14, 2**20


def read_text(path: Path, wanted: Wanted, decimal: str | None = None) -> Steps:
    check_file_size(path, MAX_TEXT_BYTES)
    source = str(path)
    with path.open(encoding=detect_encoding(path), errors="backslashreplace") as file:
        layout = sniff(file.read(SNIFFED_CHARACTERS), wanted, source)
        columns = match_columns(layout.header, wanted, source, layout.widths)
        used = columns.states + columns.actions
        cells = [row[i] for row in layout.sample for i in used if i < len(row)]
        decimal = decimal or proven_decimal(cells, layout.separator, source)
        file.seek(0)
        rows = data_rows(split_rows(file, layout.separator, source), layout, source)
        return read_rows(rows, layout, columns, decimal, source, wanted.model)


def proven_decimal(cells: Sequence[str], separator: str, source: str) -> str:
    if decimal := decimal_mark(cells, separator):
        return decimal
    example = next(cell for cell in cells if decimal_mark([cell], separator) is None)
    raise InputError(
        f"In {source}, the comma of {example!r} could mark decimals or thousands. Pass the "
        "decimal mark as decimal= (--decimal)."
    )


def read_matrix(path: Path, decimal: str | None) -> Array:
    """A file of nothing but numbers, with or without a header, which may have just one column."""
    check_file_size(path, MAX_TEXT_BYTES)
    Allowance(path).claim(path.stat().st_size)
    lines = path.read_text(detect_encoding(path), "backslashreplace").strip().splitlines() or [""]
    separator = next(
        (each for each in ("\t", ";", ",") if each in lines[-1] and each != decimal), None
    )
    rows = [line.split(separator) for line in lines if line.strip()]
    rows = rows[1:] if rows and not any(map(is_number, rows[0])) else rows
    cells = [cell for row in rows for cell in row]
    if len({len(row) for row in rows}) != 1:
        raise InputError(f"{path} is no table of numbers. Give each row the same columns.")
    try:
        values = numbers(
            cells, decimal or proven_decimal(cells[:1000], separator or " ", str(path))
        )
    except CellError as error:
        raise InputError(f"{path} has {cells[error.index][:60]!r}, which {error}.") from None
    return values.reshape(len(rows), -1)


def read_rows(
    rows: Iterator[Row],
    layout: Layout,
    columns: Columns,
    decimal: str,
    source: str,
    model: Model | None = None,
) -> Steps:
    """Decode the used columns a block at a time, so that the text is never held whole."""

    def decode(index: int, cells: list[str]) -> Array:
        if index in layout.widths:
            return vectors(cells, layout.widths[index])
        if index in columns.spares:
            return np.array([_spare(cell, decimal) for cell in cells])
        if role := columns.markers.get(index):
            return (times if role == "time" else labels)(cells, decimal)
        codes = coded(np.array(cells, object)) if index in columns.actions else None
        return numbers(cells, decimal) if codes is None else codes

    parts: dict[int, list[Array]] = {index: [] for index in columns.used}
    for index in columns.spares:  # Only whole numbers could be markers.
        if all(_spare(row[index], decimal) % 1 == 0 for row in layout.sample if index < len(row)):
            parts[index] = []
    allowance, per_row = Allowance(source), sum(layout.widths.get(index, 1) for index in parts)
    at_once = min(ROWS_AT_ONCE, 1 + CELLS_AT_ONCE // (len(layout.header) + per_row))
    blocks = iter(lambda: list(itertools.islice(rows, at_once)), [])
    for block in progress(blocks, "Reading rows"):
        allowance.claim(len(block) * per_row)
        for index, part in parts.items():
            try:
                part.append(decode(index, [row[index] for _, row in block]))
            except CellError as error:
                line, row = block[error.index]
                raise InputError(
                    f"Line {line} of {source} has {row[index][:60]!r} under "
                    f"{layout.header[index]!r}, which {error}."
                ) from None
    if not parts[columns.states[0]]:
        raise InputError(f"{source} has a header but no steps. Pass a table with a row a step.")
    values = {
        index: join_labels(part, decimal) if index in columns.markers else np.concatenate(part)
        for index, part in parts.items()
    }
    return from_columns(columns, values, model)


def _spare(cell: str, decimal: str) -> float:
    value = {"true": 1.0, "false": 0.0}.get(cell.strip().lower(), number(cell, decimal))
    return np.nan if value is None else value
