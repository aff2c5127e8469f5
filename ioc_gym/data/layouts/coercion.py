"""Take demonstrations in any of the forms that `CostLearner` accepts, or that a reader finds."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ioc_gym._runtime import progress
from ioc_gym.data.layouts import libraries, lists
from ioc_gym.data.layouts.arrays import from_arrays, from_pairs, is_ragged
from ioc_gym.data.layouts.columns import Wanted
from ioc_gym.data.layouts.episodes import join_episodes
from ioc_gym.data.layouts.fields import HOW_TO_NAME, from_fields, observations_in
from ioc_gym.data.layouts.nesting import inner_parts, numbered_episodes, numbered_stages
from ioc_gym.data.layouts.rereading import misfit
from ioc_gym.data.layouts.stored import VERSION_FIELD, from_stored
from ioc_gym.data.layouts.table import from_table, holds_table
from ioc_gym.data.layouts.tree import Records, Tree
from ioc_gym.data.records.observations import join_observations, observation_rows
from ioc_gym.data.records.steps import Steps, join
from ioc_gym.errors import InputError, listed

MOST_ITERATED, ITEM_BYTES = 2**30, 2**10  # bytes from an iterator, and what any item counts as


def as_steps(
    given: Any, wanted: Wanted, source: str | None = None, one_episode: bool = False
) -> Steps:
    """`source` names `given` in messages. `one_episode` says that it is an item of a list."""
    if isinstance(given, Steps):
        return given
    if isinstance(given, str | os.PathLike):
        raise TypeError(f"demonstrations={given!r} is a path. Pass load_demonstrations(path).")
    source = source or f"The {type(given).__name__} of demonstrations"
    given, rows = libraries.selected_rows(given)
    if hasattr(given, "acts"):
        return _from_mapping(libraries.transition_fields(given, rows), wanted, source)
    if libraries.is_buffer(given):
        return _from_buffer(given, wanted, source)
    if hasattr(given, "ngroups"):  # A DataFrame's groupby.
        return _from_parts({f"group {label}": rows for label, rows in given}, wanted, source)
    if libraries.is_table(given):
        return from_table(libraries.table_columns(given), source, wanted)
    if isinstance(given := libraries.as_record(given), Mapping):
        return _from_mapping(given, wanted, source, one_episode)
    if lists.is_pair(given) and not _are_alike_tables(given):
        observations, actions = (_in_models_order(part, wanted) for part in given)
        return from_arrays(observations, actions, wanted.model)
    if isinstance(given, np.ndarray) and given.dtype == object:  # As unpickled, or a MATLAB cell.
        return as_steps(given.tolist(), wanted, source)
    if hasattr(given, "shape") or not (
        isinstance(given, Iterable) or hasattr(given, "__getitem__")
    ):
        raise TypeError(
            f"demonstrations is a {type(given).__name__}, which does not hold both observations "
            "and actions. Pass (observations, actions), a list of such episodes, Demonstrations, "
            "or imitation's trajectories or transitions."
        )
    if not (items := _items(given, source)):
        raise InputError("The demonstrations are empty. Pass at least one episode.")
    if libraries.is_loader(given):
        return _from_batches(items, wanted, source)
    return _from_items(items, wanted, source)


def _items(given: Any, source: str) -> list[Any]:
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
    item = libraries.as_record(item)
    parts = item.values() if isinstance(item, Mapping) else item if isinstance(item, tuple) else ()
    return ITEM_BYTES + getattr(item, "nbytes", 0) + sum(getattr(p, "nbytes", 0) for p in parts)


def _from_mapping(
    fields: Mapping[Any, Any], wanted: Wanted, source: str, one_episode: bool = False
) -> Steps:
    if VERSION_FIELD in (tree := Tree.of(fields)):
        return from_stored(fields, source)
    if episodes := numbered_episodes(tree, wanted):
        return _from_parts(episodes, wanted, source)
    if stages := numbered_stages(tree):
        return _from_mapping(stages, wanted, source, one_episode=True)
    if holds_table(tree, wanted):
        return from_table(tree, source, wanted)
    if observations_in(tree, wanted) is not None:
        return from_fields(tree, wanted, source, one_episode)
    if len(parts := inner_parts(tree, wanted)) == 1:
        return as_steps(next(iter(parts.values())), wanted, source, one_episode)
    if parts:
        return _from_parts(parts, wanted, source)
    sought = f"array {wanted.states[0]!r}" if wanted.states else "observations"
    raise InputError(f"{source} has no {sought}. It holds {listed(tree)}. {HOW_TO_NAME}")


def _from_parts(parts: Mapping[str, Any], wanted: Wanted, source: str) -> Steps:
    episodes = []
    for name, part in progress(parts.items(), "Reading episodes"):
        try:
            episodes.append(as_steps(part, wanted, source, one_episode=True))
        except InputError as error:
            raise InputError(f"In {name}: {error}") from error
    return join_episodes(episodes)


def _from_items(items: Sequence[Any], wanted: Wanted, source: str) -> Steps:
    if isinstance(items[0], Steps) or (hasattr(items[0], "next_obs") and hasattr(items[0], "acts")):
        return join([as_steps(item, wanted, source) for item in items])
    if hasattr(items[0], "acts") or hasattr(items[0], "observations"):
        items = [tuple(libraries.as_record(item).values()) for item in items]
        return from_pairs(items, wanted.model)
    numbered = {f"item {index}": item for index, item in enumerate(items)}
    if all(isinstance(record, Mapping) for record in map(libraries.as_record, items)):
        records = [libraries.as_record(item) for item in items]
        if lists.records_are_steps(records, wanted):
            return _from_mapping(Records(records), wanted, source, one_episode=False)
        if lists.are_shuffled_batches(records):
            return _from_batches(records, wanted, source)
        return _from_parts(numbered, wanted, source)
    for index, item in enumerate(items):
        if not (isinstance(item, tuple | list) and len(item)) and not libraries.is_table(item):
            raise TypeError(
                f"Item {index} of the demonstrations is a {type(item).__name__}, so its actions "
                "are missing. Pass each episode as a pair (observations, actions)."
            )
    if libraries.is_table(items[0]) or lists.is_list_of_steps(items):
        return _from_parts(numbered, wanted, source)
    pairs = [
        (_in_models_order(item[0], wanted), _in_models_order(item[1], wanted)) for item in items
    ]
    if all(map(is_ragged, zip(*pairs, strict=True))):  # Only episodes differ in length.
        return from_pairs(pairs, wanted.model)
    if len(items[0]) > 2 or lists.are_steps(pairs, wanted.model):
        return _from_mapping(lists.step_fields(items), Wanted(wanted.model), source)
    return from_pairs(pairs, wanted.model)


def _from_batches(batches: Sequence[Any], wanted: Wanted, source: str) -> Steps:
    """A loader's batches are not episodes."""
    if isinstance(batches[0], Mapping):
        return join([_from_mapping(batch, wanted, source) for batch in batches])
    seen, done = ([observation_rows(batch[i]) for batch in batches] for i in (0, 1))
    return Steps(join_observations(seen), join_observations(done))


def _from_buffer(buffer: Any, wanted: Wanted, source: str) -> Steps:
    if not (buffer.pos or buffer.full):
        raise InputError(f"{source} is empty. Add at least one step.")
    stored = _from_mapping(libraries.buffer_fields(buffer), wanted, source)
    if (actions := libraries.unscaled(stored.actions, buffer)) is None:
        return stored
    mended = dataclasses.replace(stored, actions=actions)
    # A buffer that was filled by hand may hold the actions as they were.
    if wanted.model is not None and misfit(stored, wanted.model) < misfit(mended, wanted.model):
        return stored
    return mended.noting("The buffer's actions were scaled back from [-1, 1] to their bounds.")


def _are_alike_tables(pair: Sequence[Any]) -> bool:
    names = [libraries.is_table(each) and list(libraries.table_columns(each)) for each in pair]
    return bool(names[0]) and names[0] == names[1]


def _in_models_order(values: Any, wanted: Wanted) -> Any:
    """A table of just the states, or of just the actions, may have its columns in any order."""
    if wanted.model is not None and libraries.is_table(values):
        columns = libraries.table_columns(values)
        for names in (wanted.model.state_names, wanted.model.action_names):
            if set(names) == set(columns):
                return np.column_stack([columns[name] for name in names])
    return values
