"""Arrow and Parquet. A column may hold values, lists of them, or records."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.formats.arrow_sizes import (
    FILE_MAGIC,
    PARQUET_MAGIC,
    ipc_sizes,
    parquet_sizes,
    plain_type,
)
from ioc_gym.data.formats.lazy import DataTable
from ioc_gym.data.formats.limits import Allowance, check_file_size
from ioc_gym.errors import InputError, listed, optional_import

_COUNTING = ("int", "uint", "bool", "float", "double", "dictionary")  # types


def read_arrow(paths: Sequence[Path], total: Allowance) -> DataTable:
    """The rows of these files. Images and imitation's pickled `infos` are never asked for."""
    files = [_File(path, total) for path in paths]
    kinds = {field.name: plain_type(field.type) for field in files[0].schema}

    def decode(names: list[str]) -> dict[str, Any]:
        table = _pyarrow(paths[0]).concat_tables([file.read(names) for file in files])
        return {name: _array(table[name], paths[0]) for name in names}

    vectors = [name for name, kind in kinds.items() if kind.num_fields and not _is_run(kind)]
    repetitive = [name for name, kind in kinds.items() if str(kind).startswith(_COUNTING)]
    return DataTable(files[0].schema.names, decode, vectors, repetitive)


def _pyarrow(path: Path, module: str = "pyarrow") -> Any:
    return optional_import(module, "arrow", f"Reading {path}")


class _File:
    def __init__(self, path: Path, total: Allowance) -> None:
        check_file_size(path)
        self._path, self._total = path, total
        with path.open("rb") as file:
            self._magic = file.read(len(FILE_MAGIC))
        if self._magic.startswith(PARQUET_MAGIC):
            with _pyarrow(path, "pyarrow.parquet").ParquetFile(path) as parquet:
                self.schema, self._metadata = parquet.schema_arrow, parquet.metadata
            self._sizes = parquet_sizes(self._metadata, self.schema)
            return
        with _pyarrow(path).OSFile(str(path)) as source:
            self.schema = self._ipc_reader(source).schema
        try:
            self._sizes = ipc_sizes(path, self.schema)
        except (IndexError, OverflowError, struct.error) as error:
            raise ValueError(f"a header of {path} is broken") from error

    def read(self, names: Sequence[str]) -> Any:
        places = [self.schema.get_field_index(name) for name in names]
        if -1 in places:
            raise InputError(
                f"{self._path} needs one column {names[places.index(-1)]!r}, and has "
                f"{listed(self.schema.names)}. Write it again."
            )
        shared = self._sizes[len(self.schema) :]  # Dictionaries are decoded whoever uses them.
        self._total.claim(sum(size.numbers for size in [self._sizes[i] for i in places] + shared))
        # Threads would each reserve address space, which a cap on memory counts.
        if self._magic.startswith(PARQUET_MAGIC):
            with _pyarrow(self._path, "pyarrow.parquet").ParquetFile(
                self._path, metadata=self._metadata, read_dictionary=self._texts(names)
            ) as parquet:
                return parquet.read(names, use_threads=False)
        with _pyarrow(self._path).OSFile(str(self._path)) as source:
            table = self._ipc_reader(source, included_fields=places, use_threads=False).read_all()
        table.validate(full=True)  # Offsets in a damaged file could point anywhere.
        return table

    def _texts(self, names: Sequence[str]) -> list[str]:
        """These stay encoded, since one long text may be repeated in every row."""
        kinds = {name: str(self.schema.field(name).type) for name in names}
        return [name for name in names if kinds[name].endswith(("string", "binary"))]

    def _ipc_reader(self, source: Any, **options: Any) -> Any:
        ipc = _pyarrow(self._path).ipc
        reader = ipc.open_file if self._magic == FILE_MAGIC else ipc.open_stream
        return reader(source, options=ipc.IpcReadOptions(**options))


def _is_run(kind: Any) -> bool:
    return hasattr(kind, "run_end_type")


def _whole(column: Any) -> Any:
    from pyarrow import compute

    if _is_run(column.type):
        column = compute.run_end_decode(column)
    column = column.combine_chunks() if hasattr(column, "combine_chunks") else column
    return getattr(column, "storage", column)


def _array(column: Any, path: Path) -> Any:
    """An array, a dict of those, or a list if ragged. What is missing is NaN, or blank."""
    from pyarrow import compute

    column = _whole(column)
    if hasattr(column.type, "value_field"):
        lengths = compute.list_value_length(column).fill_null(0).to_numpy()
        return _by_row(_array(column.flatten(), path), lengths, path)
    if column.type.num_fields:
        return {field.name: _array(column.field(field.name), path) for field in column.type}
    if str(column.type).endswith("string"):
        column = column.dictionary_encode()
    if hasattr(column, "dictionary"):
        return _decoded(column, path)
    return column.to_numpy(zero_copy_only=False)


def _decoded(column: Any, path: Path) -> Array:
    entries = column.dictionary.to_numpy(zero_copy_only=False)
    if entries.dtype != object:
        return column.dictionary_decode().to_numpy(zero_copy_only=False)
    texts = ["" if entry is None else str(entry) for entry in (*entries, None)]
    # NumPy gives every text the room of the longest, at four bytes a character.
    Allowance(path).claim(max(len(column), len(texts)) * max(map(len, texts)) // 2)
    return np.array(texts)[column.indices.cast("int64").fill_null(-1).to_numpy()]


def _by_row(values: Any, lengths: Array, path: Path) -> Any:
    if isinstance(values, dict):
        return {name: _by_row(part, lengths, path) for name, part in values.items()}
    width, ends = lengths.max(initial=0), np.cumsum(lengths)
    if isinstance(values, list) or (lengths[lengths > 0] != width).any():
        return [values[start:end] for start, end in zip(ends - lengths, ends, strict=True)]
    if lengths.all():
        return values.reshape(len(lengths), width, *values.shape[1:])
    Allowance(path).claim(len(lengths) * int(width) * values[:1].size)
    rows = np.full((len(lengths), width, *values.shape[1:]), np.nan)
    rows[lengths > 0] = values.reshape(np.count_nonzero(lengths), *rows.shape[1:])
    return rows
