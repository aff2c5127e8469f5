"""Arrow and Parquet: imitation's folders, Minari's, and tables with a row a step."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ioc_gym._runtime import Array, progress
from ioc_gym.data.container.columns import Wanted, match_columns
from ioc_gym.data.container.episodes import from_episodes
from ioc_gym.data.container.steps import Steps
from ioc_gym.data.container.table import from_columns
from ioc_gym.data.formats.limits import check_claimed_size, check_file_size
from ioc_gym.errors import InputError, listed, optional_import


def read_table(path: Path, wanted: Wanted) -> Steps:
    table = _read(path)
    if {"obs", "acts", "terminal"} <= set(table.column_names) and _depth(table["obs"].type) == 2:
        return read_imitation([path])
    flat: dict[str, Array] = {}
    spellings: dict[str, list[str]] = {}  # A column of vectors gives one for each coordinate.
    for name, column in zip(table.column_names, table.columns, strict=True):
        if not column.type.num_fields:
            flat[name] = _array(column, path)
        elif (
            _depth(column.type) == 1 and not column.type.value_type.num_fields and _is_even(column)
        ):
            parts = {f"{name}_{j}": part for j, part in enumerate(_array(column, path).T)}
            flat, spellings[name] = flat | parts, list(parts)
    states, actions = (
        names and [part for name in names for part in spellings.get(name, [name])]
        for names in (wanted.states, wanted.actions)
    )
    header, wanted = list(flat), Wanted(wanted.model, states, actions, wanted.episode)
    columns = match_columns(header, wanted, str(path))
    values = {}
    for index in columns.states + columns.actions + columns.labels:
        column = flat[name := header[index]]
        if column.dtype.kind not in "biuf":
            if index not in columns.labels:
                raise InputError(f"The column {name!r} of {path} holds no numbers. Convert it.")
            column = column.astype(str)
        values[index] = column
    return from_columns(columns, values)


def read_imitation(files: list[Path]) -> Steps:
    """A row an episode. `infos` is never touched, since decoding it can run code."""
    episodes: list[tuple[Array, Array]] = []
    for path in files:
        table = _read(path)
        episodes += zip(
            *(_ragged(_column(table, n, path), path) for n in ("obs", "acts")), strict=True
        )
    return from_episodes(episodes)


def read_minari(folders: list[Path]) -> Steps:
    """A folder an episode, with a row of zeros after the last action."""
    episodes = []
    for folder in progress(folders, "Reading episodes"):
        parts = [_read(path) for path in sorted(folder.glob("part-*"))]
        table = _pyarrow(folder).concat_tables(parts)
        observations, actions = (
            _array(_column(table, n, folder), folder) for n in ("observations", "actions")
        )
        episodes.append((observations, actions[:-1]))
    return from_episodes(episodes)


def _pyarrow(path: Path, module: str = "pyarrow") -> Any:
    return optional_import(module, "arrow", f"Reading {path}")


def _read(path: Path) -> Any:
    check_file_size(path)
    with path.open("rb") as file:
        magic = file.read(6)
    if magic.startswith(b"PAR1"):
        with _pyarrow(path, "pyarrow.parquet").ParquetFile(path) as parquet:
            check_claimed_size((parquet.metadata.num_rows, parquet.metadata.num_columns), str(path))
            return parquet.read()
    arrow = _pyarrow(path)
    with arrow.OSFile(str(path)) as source:
        table = (arrow.ipc.open_file if magic == b"ARROW1" else arrow.ipc.open_stream)(
            source
        ).read_all()
    check_claimed_size(table.shape, str(path))
    table.validate(full=True)  # Offsets in a damaged file could point anywhere.
    return table


def _column(table: Any, name: str, path: Path) -> Any:
    if name not in table.column_names:
        raise InputError(
            f"{path} has no {name}, only {listed(table.column_names)}. The estimators need both "
            "observations and actions."
        )
    return table[name]


def _depth(kind: Any) -> int:
    return 1 + _depth(kind.value_type) if hasattr(kind, "value_field") else 0


def _lengths(column: Any) -> Array:
    from pyarrow import compute

    return compute.list_value_length(column).fill_null(0).to_numpy()


def _is_even(column: Any) -> bool:
    return len(np.unique(_lengths(column))) == 1


def _whole(column: Any) -> Any:
    return column.combine_chunks() if hasattr(column, "combine_chunks") else column


def _array(column: Any, path: Path) -> Any:
    """A column as a vector, a matrix, or a dict of those."""
    column = _whole(column)
    if _depth(column.type):
        if not _is_even(column):
            raise InputError(f"The vectors in {path} differ in length. Store steps of one system.")
        return _array(column.flatten(), path).reshape(len(column), -1)
    if column.type.num_fields:
        return {field.name: _array(column.field(field.name), path) for field in column.type}
    return column.to_numpy(zero_copy_only=False)


def _ragged(column: Any, path: Path) -> list[Array]:
    if not _depth(column.type):
        raise InputError(
            f"{path} does not hold an episode a row. Pass the file itself, as a table."
        )
    return np.split(_array(_whole(column).flatten(), path), np.cumsum(_lengths(column))[:-1])
