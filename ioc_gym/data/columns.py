"""Which columns of a table are what, and the episodes that its rows form."""

from __future__ import annotations

import dataclasses
import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.episodes import from_flat
from ioc_gym.data.fields import lengths_between
from ioc_gym.data.samples import holds_states
from ioc_gym.errors import InputError, listed
from ioc_gym.model import Model

_STATES = re.compile(r"(obs|observations?|states?|observationstate|s|x)(\d*)")
_ACTIONS = re.compile(r"(acts?|actions?|controls?|torque|force|a|u)(\d*)")
_EPISODE = re.compile(
    r"(episode|ep|trajectory|traj|rollout|trial|run|demo)(id|idx|index|no|number)?"
)
_TIME = re.compile(r"time|t|step|timestep|timestamp|frameindex")
_END = re.compile(r"dones?|terminals?|terminated|truncated|timeouts?")
_UNIT = re.compile(r"\s*(\((?!\d+\))[^()]*\)|\[(?!\d+\])[^][]*\])\s*$")


@dataclasses.dataclass(frozen=True)
class Wanted:
    """What the caller knows of the columns."""

    model: Model | None = None
    states: Sequence[str] | None = None
    actions: Sequence[str] | None = None
    episode: str | None = None

    def recognises(self, header: Sequence[str]) -> int:
        names = [
            *(self.states or ()),
            *(self.actions or ()),
            *(self.model.names if self.model else ()),
        ]
        return len({_key(name) for name in names} & {_key(cell) for cell in header})


@dataclasses.dataclass(frozen=True)
class Columns:
    """Positions in the header."""

    states: list[int]
    actions: list[int]
    episode: int | None
    time: int | None
    ends: list[int]
    model: Model | None  # set where the states' columns carry this model's names
    notes: tuple[str, ...] = ()

    @property
    def labels(self) -> list[int]:
        """The columns that only order the rows, and need not hold numbers."""
        return [i for i in (self.episode, self.time, *self.ends) if i is not None]


def match_columns(header: Sequence[str], wanted: Wanted, source: str) -> Columns:
    model, keys = wanted.model, [_key(cell) for cell in header]
    notes: tuple[str, ...] = ()

    def fail(problem: str) -> InputError:
        return InputError(
            f"{source} {problem}. Its columns are {listed(header)}. Name them with states=, "
            "actions= and episode= (--states, --actions, --episode)."
        )

    def named(names: Sequence[str], required: bool) -> list[int]:
        found = []
        for name in names:
            matches = [i for i, cell in enumerate(header) if cell.strip() == name]
            matches = matches or [i for i, key in enumerate(keys) if key == _key(name)]
            if len(matches) > 1 or (required and not matches):
                raise fail(f"has {len(matches) or 'no'} columns that could be {name!r}")
            found += matches
        return found if len(found) == len(names) else []

    def family(pattern: re.Pattern[str], taken: list[int]) -> list[int]:
        """Columns with one usual stem, such as obs_0 and obs_1, in the order of their numbers."""
        found = [
            (m, i) for i, key in enumerate(keys) if (m := pattern.fullmatch(key)) and i not in taken
        ]
        found = [(m, i) for m, i in found if m[2] or m[1] not in ("x", "s", "a")]
        if len({m[1] for m, _ in found}) != 1 or len({m[2] for m, _ in found}) < len(found):
            return []
        return [i for _, i in sorted(found, key=lambda pair: int(pair[0][2] or 0))]

    states = named(wanted.states or (model.state_names if model else ()), bool(wanted.states))
    actions = named(wanted.actions or (model.action_names if model else ()), bool(wanted.actions))
    by_name = model if states and not wanted.states else None
    states, actions = states or family(_STATES, actions), actions or family(_ACTIONS, states)
    if model and not states + actions and keys == [str(i) for i in range(len(model.names))]:
        states, actions = list(range(model.n_states)), list(range(model.n_states, len(keys)))
        by_name, notes = (
            model,
            (f"The columns have no names, and were read as {listed(model.names)}.",),
        )
    for found, kind, names in (
        (states, "states", "state_names"),
        (actions, "actions", "action_names"),
    ):
        if not found:
            raise fail(
                f"does not show which columns are the {kind}"
                + (f" {listed(getattr(model, names))}" if model else "")
            )
    if len(set(states + actions)) < len(states + actions):
        raise fail("would have one column serve twice")

    def others(pattern: re.Pattern[str]) -> list[int]:
        return [
            i for i, key in enumerate(keys) if pattern.fullmatch(key) and i not in states + actions
        ]

    episodes = named([wanted.episode], True) if wanted.episode else others(_EPISODE)
    if len(episodes) > 1:
        raise fail("has several columns that could number the episodes")
    episode, time = (next(iter(found), None) for found in (episodes, others(_TIME)))
    return Columns(states, actions, episode, time, others(_END), by_name, notes)


def from_columns(columns: Columns, values: Mapping[int, Array]) -> Demonstrations:
    """Group the rows by episode and put them in order of time. Unmarked rows are one episode."""
    count = len(values[columns.actions[0]])
    episodes = np.zeros(count, int) if columns.episode is None else _ranks(values[columns.episode])
    order = np.argsort(episodes, kind="stable")
    breaks = np.diff(episodes[order]) != 0
    time = None if columns.time is None else values[columns.time]
    if time is not None and time.dtype.kind in "iuf" and np.isfinite(time).all():
        time = time.astype(float)
        by_time = np.lexsort((time, episodes))
        backwards = ~breaks & (np.diff(time[order]) < 0)
        distinct = np.all(breaks | (np.diff(time[by_time]) > 0))
        # A clock that seldom runs back marks resets; one that often does marks unsorted rows.
        if distinct and (columns.episode is not None or backwards.sum() > 0.3 * count):
            order = by_time
        else:
            breaks |= backwards
    for index in columns.ends:
        breaks |= np.isin(np.char.lower(values[index].astype(str)), ("1", "1.0", "true", "yes"))[
            order
        ][:-1]
    observations, actions = (
        np.column_stack([values[i] for i in part])[order]
        for part in (columns.states, columns.actions)
    )
    if columns.model is not None and not holds_states(observations, columns.model):
        observations = columns.model.to_observation(observations)
    demonstrations = from_flat(observations, actions.astype(float), lengths_between(breaks))
    return dataclasses.replace(demonstrations, notes=demonstrations.notes + columns.notes)


def _ranks(labels: Array) -> Array:
    """Number labels by first appearance. A blank repeats the one above, as in merged cells."""
    blank = np.isnan(labels) if labels.dtype.kind == "f" else labels.astype(str) == ""
    labels = labels[np.maximum.accumulate(np.where(blank, 0, np.arange(len(labels))))]
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def _key(name: str) -> str:
    """A name without its case, spacing, punctuation and unit."""
    bare = _UNIT.sub("", unicodedata.normalize("NFKC", name)[:200])
    return re.sub(r"[\W_]", "", bare.casefold())
