"""Arrow and Parquet: tables with a row a step or a row an episode, and Minari's folders."""

from __future__ import annotations

import struct
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ioc_gym._runtime import Array, progress
from ioc_gym.data.formats.arrow_sizes import (
    FILE_MAGIC,
    PARQUET_MAGIC,
    ipc_sizes,
    parquet_sizes,
    plain_type,
)
from ioc_gym.data.formats.lazy import read_tree
from ioc_gym.data.formats.limits import Allowance, check_file_size
from ioc_gym.data.layouts.columns import Wanted, match_columns
from ioc_gym.data.layouts.episodes import from_episodes
from ioc_gym.data.layouts.table import from_table
from ioc_gym.data.layouts.vocabulary import ACTIONS, OBSERVATIONS, key, marker_role, without_slice
from ioc_gym.data.records.steps import Steps
from ioc_gym.errors import InputError, listed, optional_import


def read_table(path: Path, wanted: Wanted) -> Steps:
    """Only the columns in use are decoded: never images, nor imitation's pickled `infos`."""
    file = _File(path, Allowance(path))
    depths = {field.name: _depth(field.type) for field in file.schema if _is_plain(field.type)}
    states = {key(without_slice(name)[0]) for name in wanted.states or OBSERVATIONS}
    if any(depth == 2 and key(name) in states for name, depth in depths.items()):
        used = states | {key(without_slice(name)[0]) for name in wanted.actions or ACTIONS}
        table = file.read([name for name in depths if key(name) in used or marker_role(name)])
        return _from_matrices({n: _cells(table[n], path) for n in table.column_names}, wanted, path)

    names = [name for name, depth in depths.items() if depth < 2]
    widths = {name: file.width(name) for name in names if depths[name]}
    by_index = {names.index(name): width for name, width in widths.items()}
    table = file.read([names[i] for i in match_columns(names, wanted, str(path), by_index).used])
    values = {name: _array(table[name], path) for name in table.column_names}
    return from_table(dict.fromkeys(names) | values, str(path), wanted, widths)


def read_minari(folders: Sequence[Path]) -> Steps:
    """A folder an episode, with a row of zeros after the last action."""
    episodes, total, names = [], Allowance(folders[0].parent), ["observations", "actions"]
    for folder in progress(folders, "Reading episodes"):
        parts = [_File(path, total).read(names) for path in sorted(folder.glob("part-*"))]
        table = _pyarrow(folder).concat_tables(parts)
        observations, actions = (_array(table[name], folder) for name in names)
        episodes.append((observations, actions[:-1]))
    return from_episodes(episodes)


def _from_matrices(columns: Mapping[str, list[Array]], wanted: Wanted, path: Path) -> Steps:
    """A row is an episode, or else a step whose states are a column vector."""
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if "terminal" in columns:  # imitation's
        return read_tree({f"episode_{i}": row for i, row in enumerate(rows)}, wanted, str(path))
    shapes = [np.shape(cell) for row in rows[:1] for cell in row.values()]
    if () in shapes and all(shape[1:] in ((), (1,)) for shape in shapes):  # with a marker a row
        return from_table({n: np.array(cells) for n, cells in columns.items()}, str(path), wanted)
    return read_tree(rows, wanted, str(path))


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

    def width(self, name: str) -> int:
        size = self._sizes[self.schema.names.index(name)]
        return size.values // max(size.rows, 1)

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


def _depth(kind: Any) -> int:
    return 1 + _depth(kind.value_type) if hasattr(kind := plain_type(kind), "value_field") else 0


def _is_plain(kind: Any) -> bool:
    """Whether a column holds values or lists of them, and not records such as encoded images."""
    if _depth(kind := plain_type(kind)):
        return _is_plain(kind.value_type)
    return not kind.num_fields or hasattr(kind, "run_end_type")


def _lengths(column: Any) -> Array:
    from pyarrow import compute

    return compute.list_value_length(column).fill_null(0).to_numpy()


def _whole(column: Any) -> Any:
    from pyarrow import compute

    if hasattr(column.type, "run_end_type"):
        column = compute.run_end_decode(column)
    column = column.combine_chunks() if hasattr(column, "combine_chunks") else column
    return getattr(column, "storage", column)


def _array(column: Any, path: Path) -> Any:
    """A column as a vector, a matrix, or a dict of those. What is missing is NaN, or blank."""
    column = _whole(column)
    if _depth(column.type):
        lengths, values = _lengths(column), _array(column.flatten(), path)
        width = lengths.max(initial=0)
        if (lengths == width).all():
            return values.reshape(len(column), -1 if width else 0)
        if (lengths[lengths > 0] != width).any():
            raise InputError(f"The vectors in {path} differ in length. Store steps of one system.")
        Allowance(path).claim(len(column) * int(width))
        rows = np.full((len(column), width), np.nan)
        rows[lengths > 0] = values.reshape(-1, width)
        return rows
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


def _cells(column: Any, path: Path) -> list[Array]:
    if not _depth((column := _whole(column)).type):
        return list(_array(column, path))
    return np.split(_array(column.flatten(), path), np.cumsum(_lengths(column))[:-1])
