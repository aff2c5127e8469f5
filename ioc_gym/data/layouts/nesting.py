"""Where in a tree of named arrays the episodes are."""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ioc_gym.data.layouts.columns import Wanted
from ioc_gym.data.layouts.fields import observations_in
from ioc_gym.data.layouts.tree import Tree
from ioc_gym.data.layouts.vocabulary import (
    ACTIONS,
    BESIDE,
    EPISODE,
    OBSERVATIONS,
    key,
    natural_order,
)

_WRAPPERS = ("data", "trajectories", "episodes", "demonstrations", "demos", "rollouts", "steps")
_NUMBERED = re.compile(rf"({EPISODE})?\d+")
_SUFFIXED = re.compile(r"(?P<field>.+)_(?P<number>\d+)")
_PREFIXED = re.compile(rf"({EPISODE})_?(?P<number>\d+)_(?P<field>.+)")


def numbered_episodes(tree: Tree, wanted: Wanted) -> dict[str, Mapping[str, Any]]:
    """Groups such as `demo_0`, or arrays such as `observations_0` or `ep0_obs`, by episode."""
    names = sorted((name for name in tree if _NUMBERED.fullmatch(key(name))), key=natural_order)
    if names and isinstance(tree[names[0]], Mapping | tuple):
        return {name: tree[name] for name in names}
    episodes: dict[int, dict[str, str]] = {}
    for name in tree:
        if match := _PREFIXED.fullmatch(name) or _SUFFIXED.fullmatch(name):
            episodes.setdefault(int(match["number"]), {})[match["field"]] = name
    found = {f"episode {number}": Tree(tree, episodes[number]) for number in sorted(episodes)}
    first = next(iter(found.values()), None)
    # Numbered vectors are the columns of a table.
    if first is None or np.ndim(observations_in(first, wanted)) < 2:
        return {}
    return dict(found)


def numbered_stages(tree: Tree) -> dict[str, Any]:
    """Vectors x_0 to x_N and u_0 to u_N-1, as acados stores a solution."""
    fields: dict[str, dict[int, str]] = {}
    for name in tree:
        if match := _SUFFIXED.fullmatch(name):
            fields.setdefault(match["field"], {})[int(match["number"])] = name
    stems = Tree(fields)
    if not (seen := stems.first(OBSERVATIONS)) or not (done := stems.first(ACTIONS)):
        return {}
    states, actions = ([tree[n] for _, n in sorted(fields[stem].items())] for stem in (seen, done))
    actions = [each for each in actions if np.size(each)]
    # The columns of a table are longer than they are many.
    if len(states) - len(actions) not in (0, 1) or not actions or np.size(states[0]) >= len(states):
        return {}
    rest = dict.fromkeys(fields.keys() - {seen, done})  # so that they are listed as unused
    return rest | {"observations": states, "actions": actions}


def inner_parts(tree: Tree, wanted: Wanted) -> dict[str, Any]:
    """What a wrapper such as `data` holds; or else the members that hold observations."""
    if (name := tree.first(_WRAPPERS)) and _may_nest(inner := tree[name]):
        if isinstance(inner, Mapping) and (beside := tree.groups(BESIDE)):
            inner = ChainMap[str, Any](beside, inner)  # type: ignore[arg-type]
        return {name: inner}
    members = ((name, tree[name]) for name in sorted(tree, key=natural_order))
    return {name: member for name, member in members if _holds_observations(member, wanted)}


def _may_nest(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object or value.dtype.names is not None
    return isinstance(value, Mapping | list | tuple)


def _holds_observations(value: Any, wanted: Wanted) -> bool:
    if _may_nest(value) and not isinstance(value, Mapping) and len(value):
        value = value[0]
    if not isinstance(value, Mapping):
        return False
    tree: Tree = Tree.of(value)
    names: Sequence[str] = wanted.model.state_names if wanted.model else ()
    by_model = bool(names) and all(tree.find(name) is not None for name in names)
    return (
        by_model
        or tree.first(OBSERVATIONS) is not None
        or observations_in(tree, wanted) is not None
    )
