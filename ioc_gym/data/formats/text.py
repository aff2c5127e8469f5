"""CSV, TSV and their kin, in whatever dialect they were saved."""

from __future__ import annotations

import itertools
from pathlib import Path

import numpy as np

from ioc_gym._runtime import Array, progress
from ioc_gym.data.container.columns import Wanted, match_columns
from ioc_gym.data.container.steps import Steps
from ioc_gym.data.container.table import from_columns
from ioc_gym.data.formats.dialect import SNIFFED_CHARACTERS, data_rows, detect_encoding, sniff
from ioc_gym.data.formats.limits import MAX_TEXT_BYTES, check_file_size
from ioc_gym.data.formats.numerals import decimal_mark, numbers
from ioc_gym.errors import InputError

ROWS_AT_ONCE = 2**14


def read_text(path: Path, wanted: Wanted, decimal: str | None = None) -> Steps:
    check_file_size(path, MAX_TEXT_BYTES)
    with path.open(encoding=detect_encoding(path), errors="backslashreplace") as file:
        layout = sniff(file.read(SNIFFED_CHARACTERS), wanted, path)
        columns = match_columns(layout.header, wanted, str(path))
        used = columns.states + columns.actions
        cells = [row[i] for row in layout.sample for i in used if i < len(row)]
        decimal = decimal or decimal_mark(cells, layout.separator)
        if decimal is None:
            example = next(cell for cell in cells if "," in cell)
            raise InputError(
                f"In {path}, the comma of {example!r} could mark decimals or thousands. Pass the "
                "decimal mark as decimal= (--decimal)."
            )
        file.seek(0)
        rows = data_rows(file, layout, path)
        parts: dict[int, list[Array]] = {index: [] for index in used + columns.labels}
        blocks = iter(lambda: list(itertools.islice(rows, ROWS_AT_ONCE)), [])
        for block in progress(blocks, "Reading rows"):
            for index, part in parts.items():
                column = [row[index] for _, row in block]
                try:
                    part.append(numbers(column, decimal))
                except ValueError as error:
                    if index in used:
                        raise InputError(
                            f"Line {block[error.args[0]][0]} of {path} has "
                            f"{column[error.args[0]][:60]!r} under {layout.header[index]!r}, which "
                            f"is no number with the decimal mark {decimal!r}. Correct it."
                        ) from None
                    part.append(np.array([cell.strip()[:100] for cell in column]))
    if not parts[used[0]]:
        raise InputError(f"{path} has a header but no steps. Pass a table with a row a step.")
    return from_columns(columns, {index: np.concatenate(part) for index, part in parts.items()})
