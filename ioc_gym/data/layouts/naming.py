"""Which of some named arrays or columns are the observations, the actions and the markers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from ioc_gym.data.layouts.log import Given, Wanted
from ioc_gym.data.layouts.tree import Path, Tree
from ioc_gym.data.layouts.vocabulary import (
    ACTIONS,
    BESIDE,
    FOLLOWING,
    OBSERVATIONS,
    key,
    marker_role,
    without_slice,
)
from ioc_gym.errors import InputError, listed

_TOO_SHORT = ("x", "s", "a", "us")  # Alone in a header, these are a position or a unit.
_PER_ROW = ("episode", "lane", "time", "first", "last", "going", "phase", "index")


class Field(NamedTuple):
    """An array, with the coordinates that are taken from it or its role as a marker."""

    path: Path
    coordinates: slice = slice(None)
    role: str = ""

    def __str__(self) -> str:
        return "/".join(self.path)


class Names(NamedTuple):
    """The fields in each role.

    Attributes:
        by_model: whether the states are the model's own, and not what it observes.
        are_columns: whether each of them was found to be one coordinate.
    """

    states: list[Field]
    actions: list[Field]
    following: list[Field]
    markers: list[Field]
    by_model: bool
    are_columns: bool
    notes: list[str]

    @property
    def fields(self) -> list[Field]:
        return self.states + self.actions + self.following + self.markers


def has_observations(tree: Tree, wanted: Wanted) -> bool:
    if wanted.states:
        return _locate(tree, wanted.states[0], OBSERVATIONS) is not None
    own = wanted.model.state_names if wanted.model else ()
    return bool(_all_named(tree, own) or _usual(tree, OBSERVATIONS))


def names_in(tree: Tree, wanted: Wanted, source: str) -> Names:
    """The user's names come first, then the model's, and then the usual ones."""
    model, notes = wanted.model, list[str]()
    own_states, own_actions = (model.state_names, model.action_names) if model else ((), ())
    for name in [*(wanted.states or own_states), *(wanted.actions or own_actions)]:
        _refuse_twins(tree, name, source)
    states = _required(tree, wanted.states, OBSERVATIONS, source) or _all_named(tree, own_states)
    actions = _required(tree, wanted.actions, ACTIONS, source) or _all_named(tree, own_actions)
    if model and not states and list(tree) == [str(i) for i in range(len(model.names))]:
        columns = [Field((name,)) for name in tree]
        states, actions = columns[: model.n_states], columns[model.n_states :]
        notes.append(f"The columns have no names, and were read as {listed(model.names)}.")
    by_model, usual = bool(states) and not wanted.states, not states
    if not (states := states or _usual(tree, OBSERVATIONS, actions)):
        raise missing(tree, source, f"does not show which are the states {listed(own_states)}")
    actions = [] if wanted.actions == [] else actions or _usual(tree, ACTIONS, states)
    if any(field in states for field in actions):
        raise missing(tree, source, "would have one column serve twice")

    following = _following(tree, states) or (_usual(tree, FOLLOWING) if usual else [])
    following = following if len(following) == len(states) else []
    taken = [field.path for field in states + actions + following]
    markers = [field for field in _markers(tree) if field.path not in taken]
    for label in _required(tree, [wanted.episode] if wanted.episode else [], (), source):
        role = marker_role(label.path[-1])
        markers = [m for m in markers if m.role != "episode" and m.path != label.path]
        is_label = role not in ("first", "last", "going", "phase", "lengths", "splits")
        markers.append(label._replace(role="episode" if is_label else role))
    are_columns = by_model or (usual and len(states) > 1)
    return Names(states, actions, following, markers, by_model, are_columns, notes)


def missing(tree: Tree, source: str, problem: str) -> InputError:
    held = "Its columns are" if tree.table else "It holds"
    return InputError(
        f"{source} {problem.strip()}. {held} {listed(tree)}. Name them with states=, actions= and "
        "episode= (--states, --actions, --episode). If no actions were logged, pass actions=[] "
        "(--actions none)."
    )


def _locate(tree: Tree, name: str, groups: Sequence[str]) -> Field | None:
    """A name may leave out its group, as `pos` does for `obs/pos`."""
    name, coordinates = (name, slice(None)) if name in tree else without_slice(name)
    path = tree.locate(name) or tree.locate_in(tree.first(groups), name)
    return Field(path, coordinates) if path else None


def _all_named(tree: Tree, names: Sequence[str], groups: Sequence[str] = ()) -> list[Field]:
    """None, unless all are there."""
    found = [field for name in names if (field := _locate(tree, name, groups))]
    return found if len(found) == len(names) else []


def _required(tree: Tree, names: Given, groups: Sequence[str], source: str) -> list[Field]:
    if lacking := [name for name in names or () if _locate(tree, name, groups) is None]:
        raise missing(tree, source, f"has no {'column' if tree.table else 'array'} {lacking[0]!r}")
    return _all_named(tree, names or (), groups)


def _refuse_twins(tree: Tree, name: str, source: str) -> None:
    header = tree.table.header if tree.table else []
    if (count := header.count(name) or [key(cell) for cell in header].count(key(name))) > 1:
        raise missing(tree, source, f"has {count} columns that could be {name!r}")


def _usual(tree: Tree, stems: Sequence[str], taken: Sequence[Field] = ()) -> list[Field]:
    """One with a usual name; or several with one stem, such as obs_0 and obs_1, in order."""
    pattern = re.compile(rf"({'|'.join(stems)})(\d+)")
    matches = {name: match for name in tree if (match := pattern.fullmatch(key(name)))}
    family = sorted(matches, key=lambda name: int(matches[name][2]))
    single = [name for stem in stems if (name := tree.first([stem]))]
    if tree.table:
        single = [n for n in single if tree.table.kinds[n] == "vectors" or key(n) not in _TOO_SHORT]
    family, single = ([n for n in each if Field((n,)) not in taken] for each in (family, single))
    is_family = len({match[1] for match in matches.values()}) == 1 and (tree.table or not single)
    return [Field((name,)) for name in (family if family and is_family else single[:1])]


def _following(tree: Tree, states: list[Field]) -> list[Field]:
    """Under their own names after "next", as TorchRL's are, or in a group such as `next_obs`."""
    found = []
    for field in states:
        inner = field.path[1:] and tree.locate_in(tree.first(FOLLOWING), "/".join(field.path[1:]))
        if path := inner or tree.locate(f"next_{field}") or tree.locate_in("next", str(field)):
            found.append(field._replace(path=path))
    return found if len(found) == len(states) else []


def _markers(tree: Tree) -> list[Field]:
    found = [Field((name,), role=role) for name in tree if (role := marker_role(name))]
    if tree.table:
        return [m for m in found if m.role in _PER_ROW]
    beside = [(group, str(name)) for group in BESIDE for name in tree.group(group)]
    return found + [Field(path, role="last") for path in beside if marker_role(path[1]) == "last"]
