"""Which columns of a table are the states, the actions and the markers of its rows."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ioc_gym.data.layouts.vocabulary import (
    ACTIONS,
    FOLLOWING,
    OBSERVATIONS,
    key,
    marker_role,
    without_slice,
)
from ioc_gym.data.records.steps import Origin
from ioc_gym.errors import InputError, listed
from ioc_gym.models.registry import as_model
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import Model

_PER_ROW = ("episode", "lane", "time", "first", "last", "going", "phase")
_TOO_SHORT = ("x", "s", "a", "us")  # Alone in a header, these are a position or a unit.


@dataclasses.dataclass(frozen=True)
class Wanted:
    """What the caller knows of the columns or arrays."""

    model: Model | None = None
    states: Sequence[str] | None = None
    actions: Sequence[str] | None = None
    episode: str | None = None

    @classmethod
    def of(cls, model: Any, states: Any, actions: Any, episode: str | None) -> Wanted:
        """From a user's arguments, in which one name may stand for a list of one."""
        states, actions = (
            None if names is None else [names] if isinstance(names, str) else list(map(str, names))
            for names in (states, actions)
        )
        return cls(None if model is None else plain_of(as_model(model)), states, actions, episode)

    def recognises(self, header: Sequence[str]) -> int:
        names = [
            *(self.states or ()),
            *(self.actions or ()),
            *(self.model.names if self.model else ()),
        ]
        return len({key(name) for name in names} & {key(cell) for cell in header})


@dataclasses.dataclass(frozen=True)
class Columns:
    """Positions in the header."""

    states: list[int]
    actions: list[int]
    following: list[int]
    markers: dict[int, str]  # with their roles; they only order the rows, and need not be numbers
    slices: dict[int, slice]  # of the coordinates, for columns of vectors
    model: Model | None  # set where the states' columns carry this model's names
    origin: Origin
    notes: tuple[str, ...] = ()
    spares: Mapping[int, str] = dataclasses.field(default_factory=dict)  # the unused, by name

    @property
    def used(self) -> list[int]:
        return self.states + self.actions + self.following + list(self.markers)


class Header:
    """The names of a table's columns. Those in `widths` hold vectors."""

    def __init__(self, cells: Sequence[str], source: str, widths: Mapping[int, int]) -> None:
        self.cells, self.source, self.widths = cells, source, widths
        self.keys = [key(cell) for cell in cells]

    def fail(self, problem: str) -> InputError:
        return InputError(
            f"{self.source} {problem}. Its columns are {listed(self.cells)}. Name them with "
            "states=, actions= and episode= (--states, --actions, --episode). If no actions were "
            "logged, pass actions=[] (--actions none)."
        )

    def named(self, names: Sequence[str], required: bool) -> list[int]:
        """The columns with these names; none, unless all are there."""
        found = []
        for name in names:
            matches = [i for i, cell in enumerate(self.cells) if cell.strip() == name]
            bare = key(without_slice(name)[0])
            matches = matches or [i for i, each in enumerate(self.keys) if each == bare]
            if len(matches) > 1 or (required and not matches):
                raise self.fail(f"has {len(matches) or 'no'} columns that could be {name!r}")
            found += matches
        return found if len(found) == len(names) else []

    def family(self, stems: Sequence[str], taken: Sequence[int] = ()) -> list[int]:
        """Columns with one usual stem, such as obs_0 and obs_1, in the order of their numbers."""
        pattern = re.compile(rf"({'|'.join(stems)})(\d*)")
        matches = (
            (pattern.fullmatch(each), i) for i, each in enumerate(self.keys) if i not in taken
        )
        found = [
            (m, i) for m, i in matches if m and (m[2] or i in self.widths or m[1] not in _TOO_SHORT)
        ]
        if len({m[1] for m, _ in found}) != 1 or len({m[2] for m, _ in found}) < len(found):
            return []
        return [i for _, i in sorted(found, key=lambda pair: int(pair[0][2] or 0))]

    def markers(self, episode: str | None, taken: Sequence[int]) -> dict[int, str]:
        roles = {i: marker_role(cell) for i, cell in enumerate(self.cells) if i not in taken}
        markers = {i: role for i, role in roles.items() if role and role in _PER_ROW}
        markers = {i: role for i, role in markers.items() if self.widths.get(i, 1) == 1}
        if episode:
            markers = {i: role for i, role in markers.items() if role != "episode"}
            return markers | {self.named([episode], required=True)[0]: "episode"}
        return markers


def match_columns(
    cells: Sequence[str], wanted: Wanted, source: str, widths: Mapping[int, int] | None = None
) -> Columns:
    model, header = wanted.model, Header(cells, source, widths or {})
    notes: tuple[str, ...] = ()
    states = header.named(
        wanted.states or (model.state_names if model else ()), bool(wanted.states)
    )
    actions = header.named(
        wanted.actions or (model.action_names if model else ()), bool(wanted.actions)
    )
    by_name = model if states and not wanted.states else None
    states = states or header.family(OBSERVATIONS, actions)
    actions = [] if wanted.actions == [] else actions or header.family(ACTIONS, states)
    if model and not states + actions and header.keys == [str(i) for i in range(len(model.names))]:
        states, actions = list(range(model.n_states)), list(range(model.n_states, len(cells)))
        by_name = model
        notes = (f"The columns have no names, and were read as {listed(model.names)}.",)

    markers = header.markers(wanted.episode, states + actions)
    following = header.named([f"next {cells[i]}" for i in states], required=False)
    if not following and not wanted.states and not by_name:
        following = header.family(FOLLOWING)
    following = following if len(following) == len(states) else []
    # A column with no known role may be an action under another name, so then it is not inferred.
    spare = [i for i in range(len(cells)) if i not in {*states, *actions, *following, *markers}]
    if not states or not (actions or wanted.actions == [] or not spare):
        names = f" {listed(model.action_names if states else model.state_names)}" if model else ""
        raise header.fail(
            f"does not show which columns are the {'actions' if states else 'states'}{names}"
        )
    if len(set(states + actions)) < len(states + actions):
        raise header.fail("would have one column serve twice")
    named = ((wanted.states, states), (wanted.states, following), (wanted.actions, actions))
    slices = {
        index: without_slice(name)[1]
        for names, indices in named
        for name, index in zip(names or (), indices, strict=False)
    }
    seen, done, unused, marks = (
        tuple(cells[i] for i in part) for part in (states, actions, spare, list(markers))
    )
    origin = Origin(seen, done, unused, marks, marked=True)
    return Columns(
        states,
        actions,
        following,
        markers,
        slices,
        by_name,
        origin,
        notes,
        dict(zip(spare, unused, strict=True)),
    )
