"""Tables, which have a row a step. A column may hold vectors."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.in_model.samples import holds_states
from ioc_gym.data.layouts.columns import Columns, Header, Wanted, match_columns
from ioc_gym.data.layouts.episodes import from_rows
from ioc_gym.data.layouts.markers import Markers
from ioc_gym.data.layouts.spares import with_spares
from ioc_gym.data.layouts.vocabulary import OBSERVATIONS, key
from ioc_gym.data.records.names import coded
from ioc_gym.data.records.observations import as_rows
from ioc_gym.data.records.steps import Steps
from ioc_gym.errors import InputError
from ioc_gym.problem.model import Model

MOST_SPARES = 64  # columns that are decoded, to see whether they could be markers
OTHER_TOPICS = 0.1  # changes between blank rows and steps, for each step


def holds_table(fields: Mapping[str, Any], wanted: Wanted) -> bool:
    """Whether named arrays are the columns of a table: the model's states, or obs_0 and so on."""
    if wanted.states:
        return False
    header = Header(list(fields), "The table", {})
    states = [
        name
        for name in (wanted.model.state_names if wanted.model else ())
        if key(name) in header.keys
    ]
    if wanted.model and len(states) == wanted.model.n_states:
        first = header.named(states, required=True)[0]
    elif not set(header.keys) & set(OBSERVATIONS) and (family := header.family(OBSERVATIONS)):
        first = family[0]
    else:
        return False
    column = fields[header.cells[first]]
    return not isinstance(column, Mapping) and np.ndim(column) == 1


def from_table(
    columns: Mapping[str, Any], source: str, wanted: Wanted, widths: Mapping[str, int] | None = None
) -> Steps:
    """`widths` names the columns that hold vectors, which saves reading every column to see."""
    names = list(columns)
    if widths is None:
        shapes = {name: _shape(columns[name]) for name in names}
        names = [name for name in names if shapes[name]]  # A scalar is a setting, and no column.
        widths = {name: shapes[name][1] for name in names if len(shapes[name]) > 1}
    by_index = {index: widths[name] for index, name in enumerate(names) if name in widths}
    found, values = match_columns(names, wanted, source, by_index), {}
    for index in found.used:
        values[index] = np.asarray(columns[names[index]])
        if index not in found.markers:
            codes = coded(values[index]) if index in found.actions else None
            column = _flat(values[index]) if codes is None else codes
            values[index] = as_rows(column, f"values of {names[index]!r} in {source}")
    if len({len(column) for column in values.values()}) > 1:
        counts = {names[index]: len(column) for index, column in values.items()}
        return _uneven(found, values, counts, source)
    rows = (len(values[found.states[0]]),)
    for index in itertools.islice(found.spares.keys() - by_index.keys(), MOST_SPARES):
        with contextlib.suppress(InputError, ValueError):
            if (column := np.asarray(columns[names[index]])).shape == rows:
                values[index] = column
    return from_columns(found, values, wanted.model)


def from_columns(
    columns: Columns, values: Mapping[int, Array], model: Model | None = None
) -> Steps:
    """Group the rows by episode and put them in order of time. Unmarked rows are one episode."""
    values, notes = _without_other_topics(columns, values)

    def side_by_side(indices: list[int]) -> Array | None:
        parts = [
            as_rows(values[i], "columns")[:, columns.slices.get(i, slice(None))] for i in indices
        ]
        return np.hstack(parts, dtype=float) if parts else None

    def observed(indices: list[int]) -> Array | None:
        rows, model = side_by_side(indices), columns.model
        if rows is None or model is None or holds_states(rows, model):
            return rows
        return model.to_observation(rows)

    found = [(role, np.ravel(values[i])) for i, role in columns.markers.items()]
    spares = {name: values[i] for i, name in columns.spares.items() if i in values}
    actions = side_by_side(columns.actions)
    count = len(values[(columns.actions or columns.states)[0]])
    seen, following = observed(columns.states), observed(columns.following)

    def read(more: list[tuple[str, Array]]) -> Steps:
        marked = Markers.of([*found, *more]) or Markers(lane=np.zeros(count, int))
        return from_rows(seen, actions, marked, following)

    steps = with_spares(read, spares, count, model)
    taken = steps.origin.markers
    origin = dataclasses.replace(
        columns.origin,
        markers=columns.origin.markers + taken,
        unused=tuple(name for name in columns.origin.unused if name not in taken),
    )
    return dataclasses.replace(steps, origin=origin).noting(*columns.notes, *notes)


def _without_other_topics(
    columns: Columns, values: Mapping[int, Array]
) -> tuple[Mapping[int, Array], list[str]]:
    """A log of several topics has rows that are blank in all the states and actions."""
    if len({len(column) for column in values.values()}) > 1:
        return values, []
    parts = [as_rows(values[i], "columns") for i in columns.states + columns.actions]
    blank = np.all([np.isnan(part.astype(float)).all(axis=1) for part in parts], axis=0)
    # A few among the steps are gaps, and those at the end were never written.
    if blank.all() or np.count_nonzero(np.diff(blank)) < OTHER_TOPICS * np.sum(~blank):
        return values, []
    note = f"{blank.sum()} rows hold neither states nor actions, and were passed over."
    return {index: column[~blank] for index, column in values.items()}, [note]


def _uneven(
    columns: Columns, values: Mapping[int, Array], counts: Mapping[str, int], source: str
) -> Steps:
    """The states may have one row more than the actions."""
    steps = len(values[(columns.actions or columns.states)[0]])
    even = {len(values[i]) for i in columns.states} == {steps + 1}
    if not even or any(len(values[i]) != steps for i in columns.actions):
        raise InputError(f"The columns of {source} have {counts} rows. Give each a row a step.")
    return from_columns(
        columns, {i: v if i in columns.states else v[:steps] for i, v in values.items()}
    )


def _shape(column: Any) -> tuple[int, ...]:
    try:
        return () if isinstance(column, Mapping) else np.shape(column)
    except ValueError:  # Ragged, which matters only if the column is used.
        return (len(column),)


def _flat(column: Array) -> Array:
    return column[..., 0] if column.ndim == 3 and column.shape[-1] == 1 else column
