"""The episodes that a table's rows form."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.container.columns import Columns
from ioc_gym.data.container.episodes import from_flat, from_states, lengths_between
from ioc_gym.data.container.samples import holds_states
from ioc_gym.data.container.steps import Steps

_TRUE = ("1", "1.0", "true", "yes")


def from_columns(columns: Columns, values: Mapping[int, Array]) -> Steps:
    """Group the rows by episode and put them in order of time. Unmarked rows are one episode."""
    order, breaks = _arrange(columns, values)
    for index in columns.ends:
        ends = np.isin(np.char.lower(values[index].astype(str)), _TRUE)
        breaks |= ends[order[:-1]]
    observations = np.column_stack([values[i] for i in columns.states])[order]
    if columns.model is not None and not holds_states(observations, columns.model):
        observations = columns.model.to_observation(observations)
    if not columns.actions:
        return from_states(observations, lengths_between(breaks))
    actions = np.column_stack([values[i] for i in columns.actions])[order].astype(float)
    demonstrations = from_flat(observations, actions, lengths_between(breaks))
    return dataclasses.replace(demonstrations, notes=demonstrations.notes + columns.notes)


def _arrange(columns: Columns, values: Mapping[int, Array]) -> tuple[Array, Array]:
    """An order for the rows, and whether an episode ends between each and the next."""
    count = len(values[columns.states[0]])
    episodes = np.zeros(count, int) if columns.episode is None else _ranks(values[columns.episode])
    order = np.argsort(episodes, kind="stable")
    breaks = np.diff(episodes[order]) != 0
    time = None if columns.time is None else values[columns.time]
    if time is None or time.dtype.kind not in "iuf" or not np.isfinite(time).all():
        return order, breaks
    time = time.astype(float)
    by_time = np.lexsort((time, episodes))
    backwards = ~breaks & (np.diff(time[order]) < 0)
    distinct = np.all(breaks | (np.diff(time[by_time]) > 0))
    # A clock that seldom runs back marks resets; one that often does marks unsorted rows.
    if distinct and (columns.episode is not None or backwards.sum() > 0.3 * count):
        return by_time, breaks
    return order, breaks | backwards


def _ranks(labels: Array) -> Array:
    """Number labels by first appearance. A blank repeats the one above, as in merged cells."""
    blank = np.isnan(labels) if labels.dtype.kind == "f" else labels.astype(str) == ""
    labels = labels[np.maximum.accumulate(np.where(blank, 0, np.arange(len(labels))))]
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]
