"""Decode the named arrays that have a role, into a log or into one for each episode."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime import Array, is_text
from ioc_gym.data.formats.lazy import DataTable, Pairs
from ioc_gym.data.in_model.samples import holds_states
from ioc_gym.data.layouts.log import FirstAxis, Log, Marker, Wanted, long_axes_in
from ioc_gym.data.layouts.naming import Field, Names, missing, names_in
from ioc_gym.data.layouts.spares import spares_among
from ioc_gym.data.layouts.tree import Tree, ndim_of, stacked
from ioc_gym.data.layouts.vocabulary import FINAL
from ioc_gym.data.records.names import coded
from ioc_gym.data.records.observations import as_numbers, as_observations, leaves, named_leaves
from ioc_gym.data.records.steps import Origin
from ioc_gym.errors import InputError, listed
from ioc_gym.problem.model import Model

MOST_SPARES = 64  # that are decoded
_IMITATIONS = {"obs", "acts", "infos", "terminal"}  # the columns of its table of episodes


class Values(NamedTuple):
    """What the `Names` stand for, as the source has it."""

    states: list[Any]
    actions: list[Any]
    following: list[Any]
    markers: list[Any]


def gathered(tree: Tree, wanted: Wanted, source: str, of_items: bool = False) -> list[Log]:
    """`of_items` says that the arrays' first axis ran over a list."""
    names, table = names_in(tree, wanted, source), tree.table
    spares = [n for n in names.unused(tree) if not table or n in table.repetitive][:MOST_SPARES]
    if table:
        _load(table, names, spares)
    given = Values(*([tree.at(field.path) for field in each] for each in names[:4]))
    first_axis = _first_axis(given.states[0], names, tree, of_items)
    if not names.actions and wanted.actions is None:
        if first_axis == "rows" and names.unused(tree):  # One may be an action by another name.
            own = listed(wanted.model.action_names) if wanted.model else ""
            raise missing(tree, source, f"does not show which are the actions {own}")
        names.notes.append(f"{source} holds {listed(tree)}, none of which is named as actions are.")

    values = Values(*(list(map(_regular, each)) for each in given))
    most_axes = max([2, *map(ndim_of, values.actions)]) + 1  # An image has more than that.
    values = values._replace(
        states=[_vectors(each, most_axes, names.notes) for each in values.states],
        following=[_vectors(each, most_axes, []) for each in values.following],
    )
    if (lengths := _lengths_of_plain_episodes(values)) is not None:  # the quickest way
        joined = Values(*([np.concatenate(episodes) for episodes in each] for each in values))
        log = _log(joined, names, wanted.model, source, first_axis="rows")
        logs = [log.marked("lengths", lengths)]
    elif _are_episodes(values, first_axis) or (table and set(table) >= _IMITATIONS):
        count = len(leaves(values.states[0])[0])
        parts = (Values(*([_item(v, i, count) for v in e] for e in values)) for i in range(count))
        logs = [_log(each, names, wanted.model, source, is_part=True) for each in parts]
    else:
        log = _log(values, names, wanted.model, source, first_axis=first_axis)
        markers = (*log.markers, *spares_among(tree, spares, log.shape))
        logs = [dataclasses.replace(log, markers=markers, finals=_finals(tree))]
    origin = _origin(tree, names, logs[0])
    return [dataclasses.replace(log, origin=origin).noting(*names.notes) for log in logs]


def _load(table: DataTable, names: Names, spares: list[str]) -> None:
    """Its columns are decoded together. Only an action may be a word."""
    table.load([*(field.path[0] for each in names[:4] for field in each), *spares])
    for field in names.states + names.actions + names.following:
        fault = table.faults.get(field.path[0])
        if fault and not (field in names.actions and coded(table[field.path[0]]) is not None):
            raise InputError(fault)


def _first_axis(first: Any, names: Names, tree: Tree, of_items: bool) -> FirstAxis:
    """`first` is the observations, or the first of their columns."""
    if tree.table:
        return "rows" if max(map(ndim_of, leaves(first)), default=0) < 3 else "items"
    if names.are_columns and ndim_of(first) == 1:
        return "rows"
    lists_matrices = isinstance(first, list) and first and getattr(first[0], "ndim", 0) > 1
    return "items" if of_items or lists_matrices else "any"


def _log(values: Values, names: Names, model: Model | None, source: str, **more: Any) -> Log:
    n_states, n_actions = (model.n_states, model.n_actions) if model else (None, None)

    def observed(parts: list[Any], fields: list[Field]) -> Any:
        seen = _side_by_side(parts, fields, "observations", n_states, source)
        if model is None or not names.by_model or np.shape(seen)[-1:] != (n_states,):
            return seen
        return (
            seen if holds_states(seen.reshape(-1, n_states), model) else model.to_observation(seen)
        )

    seen = as_observations(observed(values.states, names.states))
    done = _side_by_side(values.actions, names.actions, "actions", n_actions, source)
    markers = [
        Marker(str(field), field.role, np.asarray(each))
        for field, each in zip(names.markers, values.markers, strict=True)
        if each is not None and not isinstance(each, Mapping | list)
    ]
    return Log(seen, done, observed(values.following, names.following), tuple(markers), **more)


def _side_by_side(
    parts: list[Any], fields: list[Field], role: str, width: int | None, source: str
) -> Any:
    """`width` is the model's, if there is one."""
    if not parts or parts[0] is None:
        return None
    if len(parts) == 1 and fields[0].coordinates == slice(None):
        return as_numbers(parts[0], role) if role == "actions" else as_observations(parts[0])
    arrays = [as_numbers(p, role)[..., f.coordinates] for p, f in zip(parts, fields, strict=True)]
    ndim = max(array.ndim for array in arrays)
    if ndim == 1 or (ndim == 2 and len(arrays) == width and min(arrays[0].shape) > 1):
        ndim += 1  # Each is one coordinate.
    elif ndim == 2 and len({array.shape[-1] for array in arrays}) == 1 < len(arrays):
        arrays = [array.T if len(array) < array.shape[-1] else array for array in arrays]
    arrays = [array if array.ndim == ndim else array[..., None] for array in arrays]
    if len({array.shape[:-1] for array in arrays}) > 1:
        raise InputError(
            f"{listed(fields)} in {source} have the shapes {[np.shape(part) for part in parts]}, "
            "so they do not go side by side. Name arrays with the same steps."
        )
    return np.concatenate(arrays, axis=-1)


def _regular(values: Any) -> Any:
    """A list as an array, if it forms one. Under a name, each of MATLAB's cells is an episode."""
    if isinstance(values, Pairs):
        values = [cell for column in zip(*values, strict=True) for cell in column]
    elif isinstance(values, tuple) or (isinstance(values, np.ndarray) and values.dtype == object):
        values = list(values)
    is_plain = isinstance(values, list) and values and not isinstance(values[0], Mapping | tuple)
    return stacked(values) if is_plain else values


def _vectors(observations: Any, most_axes: int, notes: list[str]) -> Any:
    """A dict without its images and texts."""
    if not isinstance(observations, Mapping):
        return observations
    named = named_leaves(observations)
    if images := [name for name, leaf in named.items() if ndim_of(leaf) > most_axes]:
        notes.append(f"{listed(images)} hold images, and were passed over.")
    parts = {name: _vectors(part, most_axes, []) for name, part in observations.items()}
    return {
        name: _regular(part)
        for name, part in parts.items()
        if (part if isinstance(part, dict) else ndim_of(part) <= most_axes and not is_text(part))
    }


def _lengths_of_plain_episodes(values: Values) -> Array | None:
    """Of just two lists of matrices that differ in their first axis, which is then time."""
    lists = values.states + values.actions
    if list(map(len, values)) != [1, 1, 0, 0] or not all(isinstance(e, list) for e in lists):
        return None
    seen, done = ([tuple(getattr(each, "shape", [])) for each in episodes] for episodes in lists)
    alike = {
        (len(s), s[1:], d[1:], s[0] - d[0]) for s, d in zip(seen, done, strict=False) if s and d
    }
    if len(seen) != len(done) or () in seen + done or len(alike) != 1:
        return None
    (ndim, *_, finals), lengths = alike.pop(), np.array([shape[0] for shape in done])
    return lengths if ndim < 3 and finals in (0, 1) and lengths.all() else None


def _are_episodes(values: Values, first_axis: FirstAxis) -> bool:
    """Whether they list sequences that form no block (lanes, steps, coordinates) of numbers."""

    def uneven(leaf: Any) -> bool:
        if isinstance(leaf, np.ndarray) and leaf.dtype != object:
            return first_axis == "items" and long_axes_in(leaf.shape) > 3
        is_list = isinstance(leaf, list | np.ndarray) and len(leaf) > 0
        return is_list and not isinstance(leaf[0], tuple) and ndim_of(leaf[0]) > 0

    seen, done = ([leaf for v in each for leaf in leaves(v)] for each in values[:2])
    if not any(map(uneven, seen + done)):
        return False
    if done and len(done[0]) != len(seen[0]):
        raise InputError(
            f"There are observations for {len(seen[0])} episodes and actions for {len(done[0])}. "
            "Pass both for each episode."
        )
    return True


def _item(values: Any, index: int, count: int) -> Any:
    if isinstance(values, Mapping):
        return {name: _item(part, index, count) for name, part in values.items()}
    is_list = isinstance(values, Sequence) or np.ndim(values)
    return _regular(values[index]) if is_list and len(values) == count else None


def _finals(tree: Tree) -> Any:
    with contextlib.suppress(InputError):
        return as_observations(tree[name]) if (name := tree.first(FINAL)) else None
    return None


def _origin(tree: Tree, names: Names, log: Log) -> Origin:
    markers = [str(field) for field in names.markers if field.role != "index"]
    used = {*markers, log.finals is not None and tree.first(FINAL), ""}
    spare = {*names.unused(tree), *map(str, names.markers)}
    unused = [name for name in tree if name in spare and name not in used]
    seen, done = (tuple(map(str, fields)) for fields in names[:2])
    return Origin(seen, done, tuple(unused), tuple(markers))
