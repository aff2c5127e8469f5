"""Excel's xlsx. A sheet's cells are turned into text, and read as a text table's are."""

from __future__ import annotations

import contextlib
import datetime
import functools
import itertools
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ioc_gym.data.formats.dialect import SNIFFED_ROWS, Layout, Row, data_rows, layout_of
from ioc_gym.data.formats.limits import Allowance
from ioc_gym.data.formats.text import proven_decimal, read_rows
from ioc_gym.data.layouts.columns import Columns, Wanted, match_columns
from ioc_gym.data.layouts.episodes import join_episodes
from ioc_gym.data.records.steps import Steps
from ioc_gym.errors import InputError, listed, optional_import
from ioc_gym.problem.model import Model

MAX_ROWS = 2**20  # Excel's own limit
_XML_BYTES_A_NUMBER = 32


class _Uncomputed(str):
    """Stands for the number of a formula that has none, and matters only in a used column."""


class _Table(NamedTuple):
    source: str
    rows: Iterator[Row]
    layout: Layout
    columns: Columns
    decimal: str

    def read(self, model: Model | None) -> Steps:
        return read_rows(
            self._computed(), self.layout, self.columns, self.decimal, self.source, model
        )

    def _computed(self) -> Iterator[Row]:
        used = self.columns.used
        for line, row in data_rows(self.rows, self.layout, self.source):
            for index in used:
                if isinstance(row[index], _Uncomputed):
                    raise InputError(
                        f"Row {line} of {self.source} has a formula with no saved value under "
                        f"{self.layout.header[index]!r}. Open it in a spreadsheet program and "
                        "save it, or write values."
                    )
            yield line, row


def read_workbook(path: Path, wanted: Wanted, decimal: str | None = None) -> Steps:
    openpyxl = optional_import("openpyxl", "excel", "Reading xlsx")
    allowance = Allowance(path)
    with zipfile.ZipFile(path) as archive:
        allowance.claim(sum(part.file_size for part in archive.infolist()) // _XML_BYTES_A_NUMBER)
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions

        @functools.cache
        def book(values: bool) -> Any:
            file = stack.enter_context(path.open("rb"))  # Given a name, openpyxl judges by it.
            return openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)

        try:
            sheets = {
                sheet.title: _values(book, sheet.title, allowance)
                for sheet in book(True).worksheets
            }
            return _read_sheets(sheets, wanted, decimal, path)
        except (IndexError, SyntaxError) as error:  # XML's ParseError is a SyntaxError.
            raise InputError(f"{path} is damaged ({error}). Write it again.") from error


def _read_sheets(
    sheets: dict[str, Iterator[tuple[int, list[Any]]]],
    wanted: Wanted,
    decimal: str | None,
    path: Path,
) -> Steps:
    tables, refusals = {}, {}
    for name, rows in sheets.items():
        source = f"{path} (sheet {name!r})"
        head = list(itertools.islice(rows, SNIFFED_ROWS))
        texts = [cell for _, row in head for cell in row if isinstance(cell, str)]
        mark = decimal or proven_decimal(texts, "", source)
        spelled = functools.partial(_spelled, span=_span(head), decimal=mark)
        if not (layout := layout_of(list(map(spelled, head)), wanted)):
            continue
        try:
            columns = match_columns(layout.header, wanted, source, layout.widths)
        except InputError as error:
            refusals[name] = error
        else:
            text = map(spelled, itertools.chain(head, rows))
            tables[name] = _Table(source, text, layout, columns, mark)
    # Beside sheets that name their columns, bare numbers are settings or a summary.
    named = {name: table for name, table in tables.items() if not table.columns.notes} or tables
    if not named:
        empty = InputError(f"{path} holds no table of numbers. Pass a sheet with a row a step.")
        raise next(iter(refusals.values()), empty)
    parts = [table.read(wanted.model) for table in named.values()]
    steps = parts[0] if len(parts) == 1 else join_episodes(parts)
    if others := [name for name in (*refusals, *tables) if name not in named]:
        return steps.noting(f"The sheets {listed(others)} lack the columns, and were passed over.")
    return steps


def _values(
    book: Callable[[bool], Any], title: str, allowance: Allowance
) -> Iterator[tuple[int, list[Any]]]:
    """The rows that are not blank. Formulas are read only as far as a cell lacks its value."""

    def rows(values: bool) -> Iterator[tuple[int, Any]]:
        sheet = book(values)[title]
        sheet.reset_dimensions()  # Some writers state them wrongly.
        yield from enumerate(itertools.islice(sheet.iter_rows(), MAX_ROWS), 1)

    formulas = rows(values=False)
    for line, cells in rows(values=True):
        allowance.claim(len(cells) // 8)  # Far-flung cells take little XML, but much padding.
        row = [cell.value for cell in cells]
        unset = [
            index
            for index, cell in enumerate(cells)
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
        ]
        written = next(each for at, each in formulas if at == line) if unset else ()
        for index in unset:
            row[index] = _Uncomputed("0") if written[index].data_type == "f" else None
        if any(value not in (None, "") for value in row):
            yield line, row


def _span(head: list[tuple[int, list[Any]]]) -> range:
    filled = [i for _, row in head for i, value in enumerate(row) if value is not None]
    return range(min(filled, default=0), max(filled, default=0) + 1)


def _spelled(numbered: tuple[int, list[Any]], span: range, decimal: str) -> Row:
    line, row = numbered
    return line, [_text(row[i], decimal) if i < len(row) else "" for i in span]


def _text(value: Any, decimal: str) -> str:
    match value:
        case None:
            return ""
        case str():
            return value
        case datetime.time():
            value = 3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6
        case datetime.timedelta():
            value = value.total_seconds()
    return str(value).replace(".", decimal)
