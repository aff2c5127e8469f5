"""Other libraries' objects as named arrays. They are known by attributes, not by imports."""

from __future__ import annotations

import contextlib
import dataclasses
from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ioc_gym._runtime import FLOAT32_VALUE, Array
from ioc_gym.data.formats.lazy import DataTable, OnDemand
from ioc_gym.data.layouts.tree import stacked
from ioc_gym.data.records.observations import map_observations, observation_rows, take_rows
from ioc_gym.errors import InputError

MOST_ITERATED, ITEM_BYTES = 2**30, 2**10  # bytes from an iterator, and what any item counts as
_TRANSITIONS = "obs", "acts", "next_obs", "dones"  # of imitation
_BUFFERS = "observations", "actions", "next_observations", "dones", "episode_starts"  # of SB3


def is_table(given: Any) -> bool:
    """A DataFrame of pandas or polars, or a structured array."""
    named = getattr(getattr(given, "dtype", None), "names", None)
    return bool(named) or (hasattr(given, "columns") and hasattr(given, "dtypes"))


def as_table(frame: Any) -> DataTable:
    """An index counts as columns, unless it only numbers the rows."""
    if isinstance(frame, np.ndarray):
        return DataTable.of({name: frame[name] for name in frame.dtype.names or ()})
    names = getattr(index := getattr(frame, "index", None), "names", [None])
    if list(names) != [None] or not getattr(index, "is_unique", True):
        frame = frame.reset_index(drop=set(names) <= set(frame.columns))
    levels = {name: name if isinstance(name, tuple) else [name] for name in frame.columns}
    return DataTable.of({"_".join(map(str, levels[name])): _column(frame[name]) for name in levels})


def _column(series: Any) -> Any:
    values = np.asarray(series)
    if values.dtype != object:
        return values
    blank = np.asarray(series.isna()) if hasattr(series, "isna") else np.zeros(len(values), bool)
    return stacked([None if gone else value for value, gone in zip(values, blank, strict=True)])


def served(given: Any) -> Any:
    """Of torch's loaders and subsets over imitation's transitions, the rows that they serve.

    A loader itself would shuffle them, and may drop its last batch.
    """
    dataset, selections = given, []
    while hasattr(dataset, "dataset") and (hasattr(dataset, "indices") or is_loader(dataset)):
        selections.append(dataset)
        dataset = dataset.dataset
    if not selections or not hasattr(dataset, "acts"):
        return given
    rows = np.arange(len(dataset.acts))
    for each in reversed(selections):
        rows = rows[np.asarray(_sampled(each) if is_loader(each) else each.indices, int)]
    fields = _attributes(dataset, _TRANSITIONS)
    return {name: take_rows(observation_rows(v), np.unique(rows)) for name, v in fields.items()}


def _sampled(loader: Any) -> Array:
    batches = loader.sampler if loader.batch_sampler is None else loader.batch_sampler
    return np.hstack(list(getattr(batches, "sampler", batches)))


def _attributes(item: Any, names: Iterable[str]) -> dict[str, Any]:
    """Those of these that it has."""
    return {name: value for name in names if (value := getattr(item, name, None)) is not None}


def is_loader(given: Any) -> bool:
    return hasattr(given, "batch_sampler")


def is_buffer(given: Any) -> bool:
    return all(hasattr(given, name) for name in ("buffer_size", "pos", "full", "actions"))


def buffer_rows(buffer: Any) -> Array:
    """Where an SB3 buffer holds whole steps, oldest first."""
    if not buffer.full:
        return np.arange(buffer.pos)
    # To save memory, the newest next observation overwrites the oldest step's observation.
    oldest = int(getattr(buffer, "optimize_memory_usage", False))
    return (np.arange(oldest, buffer.buffer_size) + buffer.pos) % buffer.buffer_size


def buffer_fields(buffer: Any) -> dict[str, Any]:
    """The steps that an SB3 buffer has been given, with a lane for each environment."""
    buffer = getattr(buffer, "replay_buffer", buffer)  # imitation's wraps the one that is filled.
    size, lanes, rows = buffer.buffer_size, buffer.n_envs, buffer_rows(buffer)

    def by_lane(values: Array, rows: Array = rows) -> Array:
        if getattr(buffer, "generator_ready", False) and len(values) != size:
            values = values.reshape(lanes, size, -1).swapaxes(0, 1)  # Sampling flattened it.
        return values[rows].swapaxes(0, 1).reshape(lanes * len(rows), -1)

    fields: Any = map_observations(by_lane, _attributes(buffer, _BUFFERS))
    if getattr(buffer, "optimize_memory_usage", False):
        fields["next_observations"] = by_lane(buffer.observations, (rows + 1) % size)
    return fields | {"env": np.repeat(np.arange(lanes), len(rows))}


def unscaled(actions: Array, buffer: Any) -> Array | None:
    """SB3's off-policy algorithms store actions in [-1, 1]. None if these cannot be such."""
    low, high = (np.ravel(getattr(buffer.action_space, end, np.inf)) for end in ("low", "high"))
    scalable = np.isfinite([low, high]).all() and (np.any(low != -1) or np.any(high != 1))
    fits = np.abs(actions).max() <= 1 + FLOAT32_VALUE and not hasattr(buffer, "episode_starts")
    return from_unit_range(actions, buffer.action_space) if scalable and fits else None


def from_unit_range(actions: Array, space: Any) -> Array:
    """The actions of an SB3 buffer, which scales only those of a `Box`."""
    if not hasattr(space, "low"):
        return np.asarray(actions, float)
    low, width = np.ravel(space.low), np.ravel(space.high - space.low)
    return low + (np.asarray(actions, float) + 1) / 2 * width


def as_record(item: Any) -> Any:
    """A named tuple, a dataclass, anything with `keys()`, or Minari's or do-mpc's, as a dict."""
    if hasattr(item, "sample_indices"):  # Tianshou's buffer gives them oldest first.
        item = item[item.sample_indices(0)]
    ours = isinstance(item, dict | ChainMap) or type(item).__module__.startswith("ioc_gym.")
    # A TensorDict's iterator gives its rows, and a Batch has its keys() only through __getattr__.
    if not (ours or hasattr(item, "dtypes")) and callable(getattr(item, "keys", None)):
        return OnDemand(item.keys(), lambda name: as_record(item[name]))
    if hasattr(item, "_asdict"):
        return item._asdict()
    if (hasattr(item, "acts") or hasattr(item, "observations")) and not isinstance(item, Mapping):
        return _attributes(item, (*_TRANSITIONS, "observations", "actions"))
    if hasattr(item, "data_fields"):
        return {name: item[name] for name in ("_x", "_u", "_time") if name in item.data_fields}
    if dataclasses.is_dataclass(item):
        return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    return item


def items_of(given: Any, source: str) -> list[Any]:
    """By index where that can be done, since a replay buffer's iterator draws batches for ever."""
    if isinstance(given, Sequence):
        return list(given)
    with contextlib.suppress(TypeError, NotImplementedError):
        return [given[index] for index in range(len(given))]
    items, size = [], 0
    for item in given:
        items.append(item)
        if (size := size + _bytes_in(item)) > MOST_ITERATED:
            raise InputError(
                f"{source} has given {len(items):,} items, and may never end. Pass a list of as "
                "many as you need, as from itertools.islice."
            )
    return items


def _bytes_in(item: Any) -> int:
    item = as_record(item)
    parts = item.values() if isinstance(item, Mapping) else item if isinstance(item, tuple) else ()
    return ITEM_BYTES + getattr(item, "nbytes", 0) + sum(getattr(p, "nbytes", 0) for p in parts)
