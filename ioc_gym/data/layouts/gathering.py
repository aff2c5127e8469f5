"""Decode the named arrays that have a role, into a log or into one for each episode."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ioc_gym._runtime import Array, is_text
from ioc_gym.data.formats.lazy import DataTable, Pairs
from ioc_gym.data.in_model.samples import holds_states
from ioc_gym.data.layouts.log import FirstAxis, Log, Marker, Wanted, long_axes_in
from ioc_gym.data.layouts.naming import Field, Names, missing, names_in
from ioc_gym.data.layouts.spares import spares_among
from ioc_gym.data.layouts.tree import Path, Tree, ndim_of, stacked
from ioc_gym.data.layouts.vocabulary import FINAL
from ioc_gym.data.records.names import coded
from ioc_gym.data.records.observations import as_numbers, as_observations, leaves, named_leaves
from ioc_gym.data.records.steps import Origin
from ioc_gym.errors import InputError, listed
from ioc_gym.problem.model import Model

MOST_SPARES = 64  # that are decoded
_IMITATIONS = {"obs", "acts", "infos", "terminal"}  # the columns of its table of episodes
Values = dict[Path, Any]  # what each field stands for


def gathered(tree: Tree, wanted: Wanted, source: str, of_items: bool = False) -> list[Log]:
    """`of_items` says that the arrays' first axis ran over a list."""
    names, table = names_in(tree, wanted, source), tree.table
    used = [field.path[0] for field in names.fields]
    unused = [name for name in tree if name not in used]
    spares = [name for name in unused if not table or table.kinds[name] == "labels"][:MOST_SPARES]
    if table:
        table.load(used + spares)  # in one pass
        _refuse_words(table, names)
    first_axis = _first_axis(tree.at(names.states[0].path), names, tree, of_items)
    if not names.actions and wanted.actions is None:
        if first_axis == "rows" and unused:  # One may be an action by another name.
            own = listed(wanted.model.action_names) if wanted.model else ""
            raise missing(tree, source, f"does not show which are the actions {own}")
        names.notes.append(f"{source} holds {listed(tree)}, none of which is named as actions are.")

    values = {field.path: _regular(tree.at(field.path)) for field in names.fields}
    most_axes = max([2, *(ndim_of(values[field.path]) for field in names.actions)]) + 1
    for field in names.states + names.following:
        notes = names.notes if field in names.states else []
        values[field.path] = _vectors(values[field.path], most_axes, notes)
    as_log = functools.partial(_log, names, wanted.model)
    if (lengths := _lengths_of_plain_episodes(values, names)) is not None:  # the quickest way
        joined = {path: np.concatenate(episodes) for path, episodes in values.items()}
        logs = [as_log(joined, first_axis="rows").marked("lengths", lengths)]
    elif _are_episodes(values, names, first_axis) or (table and set(table) >= _IMITATIONS):
        count = len(leaves(values[names.states[0].path])[0])
        logs = [as_log(_item(values, index, count), is_part=True) for index in range(count)]
    else:
        log, finals = as_log(values, first_axis=first_axis), None
        with contextlib.suppress(InputError):
            finals = as_observations(tree[name]) if (name := tree.first(FINAL)) else None
        markers = (*log.markers, *spares_among(tree, spares, log.shape))
        logs = [dataclasses.replace(log, markers=markers, finals=finals)]
    origin = _origin(tree, names, logs[0])
    return [dataclasses.replace(log, origin=origin, notes=tuple(names.notes)) for log in logs]


def _origin(tree: Tree, names: Names, log: Log) -> Origin:
    """A table's index is not used until it is seen to mark episodes."""
    fields = [field for field in names.fields if field.role != "index"]
    used = {"", *(field.path[0] for field in fields), log.finals is not None and tree.first(FINAL)}
    seen, done = (tuple(map(str, each)) for each in (names.states, names.actions))
    unused = tuple(name for name in tree if name not in used)
    return Origin(seen, done, unused, tuple(str(field) for field in fields if field.role))


def _refuse_words(table: DataTable, names: Names) -> None:
    """Only actions and markers may be words."""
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


def _log(names: Names, model: Model | None, values: Values, **more: Any) -> Log:
    n_states, n_actions = (model.n_states, model.n_actions) if model else (None, None)

    def observed(fields: list[Field]) -> Any:
        seen = _side_by_side(values, fields, "observations", n_states)
        if model is None or not names.by_model or np.shape(seen)[-1:] != (n_states,):
            return seen
        is_observed = holds_states(seen.reshape(-1, n_states), model)
        return seen if is_observed else model.to_observation(seen)

    seen = as_observations(observed(names.states))
    done = _side_by_side(values, names.actions, "actions", n_actions)
    arrays = [m for m in names.markers if not isinstance(values[m.path], Mapping | list | None)]
    markers = tuple(Marker(str(m), m.role, np.asarray(values[m.path])) for m in arrays)
    return Log(seen, done, observed(names.following), markers, **more)


def _side_by_side(values: Values, fields: list[Field], role: str, width: int | None) -> Any:
    """`width` is the model's, if there is one."""
    parts = [values[field.path] for field in fields]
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
        shapes = [np.shape(part) for part in parts]
        raise InputError(f"{listed(fields)} have the shapes {shapes}. Name arrays of one length.")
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
    """A dict without its texts and its images, which have more than so many axes."""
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


def _lengths_of_plain_episodes(values: Values, names: Names) -> Array | None:
    """Of just two lists of matrices that differ in their first axis, which is then time."""
    is_pair = len(values) == 2 and len(names.states) == len(names.actions) == 1
    if not is_pair or not all(isinstance(each, list) for each in values.values()):
        return None
    seen, done = ([tuple(getattr(each, "shape", [])) for each in e] for e in values.values())
    if len(seen) != len(done) or not (seen and all(seen + done)):
        return None
    alike = {(len(s), s[1:], d[1:], s[0] - d[0]) for s, d in zip(seen, done, strict=True)}
    (ndim, *_, finals), lengths = alike.pop(), np.array([shape[0] for shape in done])
    return lengths if not alike and ndim < 3 and finals in (0, 1) and lengths.all() else None


def _are_episodes(values: Values, names: Names, first_axis: FirstAxis) -> bool:
    """Whether they list sequences that form no block (lanes, steps, coordinates) of numbers."""

    def uneven(leaf: Any) -> bool:
        if isinstance(leaf, np.ndarray) and leaf.dtype != object:
            return first_axis == "items" and long_axes_in(leaf.shape) > 3
        is_list = isinstance(leaf, list | np.ndarray) and len(leaf) > 0
        return is_list and not isinstance(leaf[0], tuple) and ndim_of(leaf[0]) > 0

    seen, done = ([a for field in each for a in leaves(values[field.path])] for each in names[:2])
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
