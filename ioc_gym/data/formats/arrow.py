"""Arrow and Parquet. A column may hold values, lists of them, or records."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.formats.arrow_sizes import (
    FILE_MAGIC,
    PARQUET_MAGIC,
    ipc_numbers,
    nested_types,
    parquet_numbers,
)
from ioc_gym.data.formats.lazy import DataTable, Kind
from ioc_gym.data.formats.limits import Allowance, head_of
from ioc_gym.errors import InputError, listed, optional_import

_COUNTING = ("int", "uint", "bool", "float", "double", "dictionary")  # types


def read_arrow(paths: Sequence[Path], total: Allowance) -> DataTable:
    """The rows of these files. Images and imitation's pickled `infos` are never asked for."""
    optional_import("pyarrow.parquet", "arrow", f"Reading {paths[0]}")
    from pyarrow import concat_tables

    def decode(names: list[str]) -> dict[str, Any]:
        table = concat_tables([_read(path, names, total) for path in paths])
        return {name: _array(table[name], paths[0]) for name in names}

    _, schema = _reader(paths[0])
    return DataTable(schema.names, (_kind(next(nested_types(e))) for e in schema.types), decode)


def _kind(stored_as: Any) -> Kind:
    if stored_as.num_fields and not str(stored_as).startswith("run_end_encoded"):
        return "vectors"
    return "labels" if str(stored_as).startswith(_COUNTING) else "other"


def _reader(path: Path, **options: Any) -> tuple[Any, Any]:
    """pyarrow's reader of a Parquet file, an Arrow file or an Arrow stream, and the schema.

    The file is closed when the reader goes.
    """
    from pyarrow import OSFile, ipc, parquet

    if (head := head_of(path)).startswith(PARQUET_MAGIC):
        reader = parquet.ParquetFile(OSFile(str(path)), **options)
        return reader, reader.schema_arrow
    open_ipc = ipc.open_file if head.startswith(FILE_MAGIC) else ipc.open_stream
    reader = open_ipc(OSFile(str(path)), options=ipc.IpcReadOptions(**options))
    return reader, reader.schema


def _read(path: Path, names: list[str], total: Allowance) -> Any:
    """These columns, without threads: each would reserve address space, which a cap counts."""
    header, schema = _reader(path)
    places = list(map(schema.get_field_index, names))
    if -1 in places:
        wanted, found = names[places.index(-1)], listed(schema.names)
        raise InputError(f"{path} needs one column {wanted!r}, and has {found}. Write it again.")
    if hasattr(header, "schema_arrow"):  # Parquet
        total.claim(parquet_numbers(header.metadata, schema, places))
        # Texts stay encoded, since one long one may be repeated in every row.
        texts = [n for n in names if str(schema.field(n).type).endswith(("string", "binary"))]
        reader, _ = _reader(path, metadata=header.metadata, read_dictionary=texts)
        return reader.read(names, use_threads=False)
    total.claim(ipc_numbers(path, schema, places))
    table = _reader(path, included_fields=places, use_threads=False)[0].read_all()
    table.validate(full=True)  # Offsets in a damaged file could point anywhere.
    return table


def _array(column: Any, path: Path) -> Any:
    """An array, a dict of those, or a list if ragged. What is missing is NaN, or blank."""
    from pyarrow import compute, types

    if types.is_run_end_encoded(column.type):
        column = compute.run_end_decode(column)
    column = column.combine_chunks() if hasattr(column, "combine_chunks") else column
    column = getattr(column, "storage", column)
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
