"""Excel's xlsx. A sheet's cells are turned into text, and read as a text table's are."""

from __future__ import annotations

import contextlib
import datetime
import functools
import itertools
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from ioc_gym.data.formats.dialect import SNIFFED_ROWS, Block, Recognises, Row, block_of, dialect_of
from ioc_gym.data.formats.lazy import DataTable, Sheets
from ioc_gym.data.formats.limits import Allowance
from ioc_gym.data.formats.numerals import decimal_mark
from ioc_gym.data.formats.text import text_table
from ioc_gym.errors import InputError, optional_import

MAX_ROWS = 2**20  # Excel's own limit
Rows = Callable[[], Iterator[Row]]
ROWS_AT_ONCE, _XML_BYTES_A_NUMBER = 2**12, 32


class _Uncomputed(str):
    """Stands for the number of a formula that has none, and matters only in a used column.

    It is no whole number, or its column would be tried as a marker.
    """


@contextlib.contextmanager
def read_workbook(path: Path, recognises: Recognises, decimal: str | None) -> Iterator[Sheets]:
    openpyxl = optional_import("openpyxl", "excel", "Reading xlsx")
    allowance = Allowance(path)
    with zipfile.ZipFile(path) as archive:
        allowance.claim(sum(part.file_size for part in archive.infolist()) // _XML_BYTES_A_NUMBER)
    with path.open("rb") as file, warnings.catch_warnings():  # openpyxl would judge by a name.
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions

        @functools.cache
        def book(values: bool) -> Any:
            return openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)

        sheets = Sheets()
        for title in (sheet.title for sheet in book(True).worksheets):
            rows = functools.partial(_values, book, title, allowance)
            if table := _table(rows, recognises, decimal, f"{path} (sheet {title!r})"):
                sheets[title] = table
        if not sheets:
            raise InputError(f"{path} holds no table of numbers. Pass a sheet with a row a step.")
        yield sheets


def _table(rows: Rows, known: Recognises, decimal: str | None, source: str) -> DataTable | None:
    head = list(itertools.islice(rows(), SNIFFED_ROWS))
    texts = [cell for _, row in head for cell in row if isinstance(cell, str)]
    mark = decimal or decimal_mark(texts, "", source)
    filled = [i for _, row in head for i, value in enumerate(row) if value is not None]
    span = range(min(filled, default=0), max(filled, default=0) + 1)

    def spelled(numbered: Iterable[Row]) -> Iterator[Row]:
        for line, row in numbered:
            yield line, [_text(row[i], mark) if i < len(row) else "" for i in span]

    if not (dialect := dialect_of(list(spelled(head)), "", known)):
        return None

    def blocks(used: list[int]) -> Iterator[Block]:
        remaining = spelled(rows())
        while some := list(itertools.islice(remaining, ROWS_AT_ONCE)):
            lines, cells = block_of(some, dialect, source)
            for (row, line), index in itertools.product(enumerate(lines), used):
                if isinstance(cells[row * len(dialect.header) + index], _Uncomputed):
                    raise InputError(
                        f"Row {line} of {source} has a formula with no saved value under "
                        f"{dialect.header[index]!r}. Save it from a spreadsheet program."
                    )
            yield lines, cells

    return text_table(dialect, blocks, mark, source)


def _values(book: Callable[[bool], Any], title: str, allowance: Allowance) -> Iterator[Row]:
    """The rows that are not blank. Formulas are read only as far as a cell lacks its value."""

    def rows(values: bool) -> Iterator[tuple[int, Any]]:
        sheet = book(values)[title]
        sheet.reset_dimensions()  # Some writers state them wrongly.
        yield from enumerate(itertools.islice(sheet.iter_rows(), MAX_ROWS), 1)

    formulas = rows(values=False)
    for line, cells in rows(values=True):
        allowance.claim(len(cells) // 8)  # Far-flung cells take little XML, but much padding.
        row = [cell.value for cell in cells]
        empty = (i for i, value in enumerate(row) if value is None)
        unset = [i for i in empty if cells[i].data_type == "n" and hasattr(cells[i], "row")]
        written = next(each for at, each in formulas if at == line) if unset else ()
        for index in unset:
            row[index] = _Uncomputed("0.5") if written[index].data_type == "f" else None
        if any(value not in (None, "") for value in row):
            yield line, row


def _text(value: Any, decimal: str) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, datetime.time):  # as the time since midnight
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    return str(value).replace(".", decimal)
