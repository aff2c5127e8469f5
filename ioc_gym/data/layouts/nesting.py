"""Find the logs in whatever `CostLearner` accepts as demonstrations, or a format yields."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import re
from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ioc_gym._runtime import progress
from ioc_gym.data.formats.lazy import DataTable
from ioc_gym.data.layouts import lists, objects
from ioc_gym.data.layouts.axes import layouts
from ioc_gym.data.layouts.choice import successes
from ioc_gym.data.layouts.gathering import gathered
from ioc_gym.data.layouts.log import Log, Wanted, noted
from ioc_gym.data.layouts.naming import has_observations, missing
from ioc_gym.data.layouts.stored import VERSION_FIELD, from_stored
from ioc_gym.data.layouts.tree import Tree, by_name, ndim_of
from ioc_gym.data.layouts.vocabulary import ACTIONS, EPISODE, OBSERVATIONS, key, natural_order
from ioc_gym.data.records.observations import join_observations, named_leaves, observation_rows
from ioc_gym.data.records.steps import Steps
from ioc_gym.errors import InputError

_WRAPPERS = ("data", "trajectories", "episodes", "demonstrations", "demos", "rollouts", "steps")
_NUMBERED = re.compile(rf"({EPISODE})?\d+")
_SUFFIXED = re.compile(r"(?P<field>.+)_(?P<number>\d+)")
_PREFIXED = re.compile(rf"({EPISODE})_?(?P<number>\d+)_(?P<field>.+)")


def nestings(given: Any, wanted: Wanted, source: str | None = None) -> list[list[Log]]:
    """The ways to take it as the logs of its parts, the likeliest first. `source` names it."""
    if isinstance(given, str | os.PathLike):
        raise TypeError(f"demonstrations={given!r} is a path. Pass load_demonstrations(path).")
    source = source or f"The {type(given).__name__} of demonstrations"
    if objects.is_buffer(given):
        return _of_buffer(given, wanted, source)
    if isinstance(given, np.ndarray) and given.dtype == object:  # As unpickled, or a MATLAB cell.
        given = given.tolist()
    if isinstance(given, tuple | list) and not hasattr(given, "_asdict") and len(given) == 2:
        found = successes(lambda each: logs_in(*each, source), lists.of_two(given, wanted))
        return [logs for _, logs in found]
    return [logs_in(objects.served(given), wanted, source)]


def logs_in(given: Any, wanted: Wanted, source: str) -> list[Log]:
    if isinstance(given, Steps):
        done = given.actions if given.actions.size else None
        return [Log(given.observations, done, first_axis="rows", steps=given)]
    if hasattr(given, "ngroups"):  # a DataFrame's groupby
        return _of_parts({f"group {label}": rows for label, rows in given}, wanted, source)
    given = objects.as_table(given) if objects.is_table(given) else objects.as_record(given)
    if isinstance(given, Mapping):
        return _of_mapping(given, wanted, source)
    has_items = isinstance(given, Iterable) or hasattr(given, "__getitem__")
    if hasattr(given, "shape") or not has_items:
        raise TypeError(
            f"demonstrations is a {type(given).__name__}, which does not hold both observations "
            "and actions. Pass (observations, actions), a list of such episodes, or trajectories."
        )
    if not (items := objects.items_of(given, source)):
        raise InputError("The demonstrations are empty. Pass at least one episode.")
    if objects.is_loader(given) or lists.are_shuffled_batches(items):
        return _of_batches(items, wanted, source)
    return _of_items(items, wanted, source)


def _of_mapping(fields: Mapping[Any, Any], wanted: Wanted, source: str) -> list[Log]:
    if VERSION_FIELD in (tree := Tree.of(fields)):
        return logs_in(from_stored(fields, source), wanted, source)
    if not tree.table and (logs := _of_numbered(tree, wanted, source)):
        return logs
    if tree.table or has_observations(tree, wanted):
        return gathered(tree, wanted, source)
    if len(parts := _inner_parts(tree, wanted)) > 1:
        return _of_parts(parts, wanted, source)
    for name, inner in parts.items():
        if not isinstance(inner, Mapping) or Tree.of(inner).table:
            return nestings(inner, wanted, source)[0]
        # What stands beside the one part may mark or count its rows.
        beside = Tree(tree, {other: other for other in tree if other != name})
        return _of_mapping(ChainMap(Tree.of(inner), beside), wanted, source)  # type: ignore[arg-type]
    sought = f"array {wanted.states[0]!r}" if wanted.states else "observations"
    raise missing(tree, source, f"has no {sought}")


def _of_items(items: Sequence[Any], wanted: Wanted, source: str) -> list[Log]:
    """They are stacked if they can be. Whether they are steps or episodes is a matter of axes."""
    first = items[0]
    is_transitions = hasattr(first, "next_obs") and hasattr(first, "acts")
    is_whole = isinstance(first, Steps) or objects.is_table(first) or is_transitions
    if not (is_whole or lists.list_steps(items)):
        records = items if type(first) is dict else list(map(objects.as_record, items))
        if not all(isinstance(record, Mapping) for record in records):
            fields = lists.tuple_fields(items, wanted)
            return gathered(Tree(fields), Wanted(), source, of_items=True)
        if has_observations(tree := Tree.of(records[0]), wanted) or not _inner_parts(tree, wanted):
            return gathered(Tree(by_name(records)), wanted, source, of_items=True)
    return _of_parts({f"item {i}": item for i, item in enumerate(items)}, wanted, source)


def _of_parts(parts: Mapping[str, Any], wanted: Wanted, source: str) -> list[Log]:
    logs = []
    for name, part in progress(parts.items(), "Reading episodes"):
        try:
            if isinstance(part, list) and lists.list_steps([part]):  # even if it has just two
                part = iter(part)
            logs += nestings(part, wanted, source)[0]
        except InputError as error:
            raise InputError(f"In {name}: {error}") from error
    return [dataclasses.replace(log, is_part=True) for log in logs]


def _of_numbered(tree: Tree, wanted: Wanted, source: str) -> list[Log]:
    """Of groups such as `demo_0`, or arrays such as `observations_0` or `ep0_obs`, if it has any.

    Numbered matrices are episodes. Numbered vectors are stages, or else the columns of a table.
    """
    names = sorted((name for name in tree if _NUMBERED.fullmatch(key(name))), key=natural_order)
    if names and isinstance(tree[names[0]], Mapping | tuple):
        return _of_episodes({name: tree[name] for name in names}, wanted, source)
    paths: dict[int, dict[str, str]] = {}
    for name in tree:
        if match := _PREFIXED.fullmatch(name) or _SUFFIXED.fullmatch(name):
            paths.setdefault(int(match["number"]), {})[match["field"]] = name
    groups = {f"episode {number}": Tree(tree, paths[number]) for number in sorted(paths)}
    if not groups or not has_observations(first := next(iter(groups.values())), wanted):
        return []
    if any(ndim_of(each) > 1 for each in first.values()):
        return _of_episodes(groups, wanted, source)
    return _of_stages(list(groups.values()), wanted, source)


def _of_episodes(episodes: Mapping[str, Any], wanted: Wanted, source: str) -> list[Log]:
    """A logger that was stopped leaves its last episode incomplete."""
    *earlier, last = episodes
    logs = _of_parts({name: episodes[name] for name in earlier or [last]}, wanted, source)

    def kind(log: Log) -> object:
        return list(named_leaves(log.observations)), log.actions is None, bool(layouts(log))

    if not earlier:
        return logs
    with contextlib.suppress(InputError):
        if kind((more := _of_parts({last: episodes[last]}, wanted, source))[0]) == kind(logs[0]):
            return logs + more
    return noted(logs, f"{last!r} in {source} is incomplete or unreadable, and was dropped.")


def _of_stages(stages: Sequence[Tree], wanted: Wanted, source: str) -> list[Log]:
    """Of vectors x_0 to x_N and u_0 to u_N-1, as acados stores a solution, if they are such."""
    every = dict.fromkeys(name for each in stages for name in each)
    names = [Tree(every).first(stems) or "" for stems in (OBSERVATIONS, ACTIONS)]
    x, u = ([each[name] for each in stages if np.size(each.get(name, ()))] for name in names)
    # The columns of a table are longer than they are many.
    if not (x and u) or len(x) - len(u) not in (0, 1) or np.size(x[0]) >= len(x):
        return []
    fields = every | {names[0]: x, names[1]: u, "step": np.arange(len(u))}
    return gathered(Tree(fields), wanted, source)


def _of_batches(batches: Sequence[Any], wanted: Wanted, source: str) -> list[Log]:
    """A loader's batches are not episodes."""
    names = "obs", "acts"
    records = [e if isinstance(e, Mapping) else dict(zip(names, e, strict=False)) for e in batches]
    fields = {}
    for name in records[0]:
        with contextlib.suppress(InputError):  # such as infos
            fields[name] = join_observations([observation_rows(each[name]) for each in records])
    return _of_mapping(fields, wanted, source)


def _of_buffer(buffer: Any, wanted: Wanted, source: str) -> list[list[Log]]:
    """A buffer that was filled by hand may hold its actions unscaled."""
    if not (buffer.pos or buffer.full):
        raise InputError(f"{source} is empty. Add at least one step.")
    [stored] = _of_mapping(fields := DataTable.of(objects.buffer_fields(buffer)), wanted, source)
    if (actions := objects.unscaled(fields["actions"], buffer)) is None:
        return [[stored]]
    note = "The buffer's actions were scaled back from [-1, 1] to their bounds."
    return [[dataclasses.replace(stored, actions=actions).noting(note)], [stored]]


def _inner_parts(tree: Tree, wanted: Wanted) -> dict[str, Any]:
    """What a wrapper such as `data` holds; or else the members that hold observations."""
    if (name := tree.first(_WRAPPERS)) and _may_nest(tree[name]):
        return {name: tree[name]}

    def holds_observations(value: Any) -> bool:
        if _may_nest(value) and not isinstance(value, Mapping) and len(value):
            value = value[0]
        return isinstance(value, Mapping) and has_observations(Tree.of(value), wanted)

    names = sorted(tree, key=natural_order)
    return {name: tree[name] for name in names if holds_observations(tree[name])}


def _may_nest(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object or value.dtype.names is not None
    return isinstance(value, Mapping | list | tuple)
