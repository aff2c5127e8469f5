"""Which columns of a table are the states, the actions and the labels of its rows."""

from __future__ import annotations

import dataclasses
import re
import unicodedata
from collections.abc import Sequence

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
            "actions= and episode= (--states, --actions, --episode). If no actions were logged, "
            "pass actions=[] (--actions none)."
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
    actions = [] if wanted.actions == [] else actions
    if model and not states + actions and keys == [str(i) for i in range(len(model.names))]:
        states, actions = list(range(model.n_states)), list(range(model.n_states, len(keys)))
        by_name = model
        notes = (f"The columns have no names, and were read as {listed(model.names)}.",)
    # A column with no known role may be an action under another name, so then it is not inferred.
    labels = [
        i for i, key in enumerate(keys) if any(p.fullmatch(key) for p in (_EPISODE, _TIME, _END))
    ]
    spare = set(range(len(keys))) - {*states, *labels, *named([wanted.episode or ""], False)}
    states_alone = bool(states) and (wanted.actions == [] or not spare)
    if not states or not (actions or states_alone):
        expected = (
            f" {listed(model.action_names if states else model.state_names)}" if model else ""
        )
        raise fail(
            f"does not show which columns are the {'actions' if states else 'states'}{expected}"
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


def _key(name: str) -> str:
    """A name without its case, spacing, punctuation and unit."""
    bare = _UNIT.sub("", unicodedata.normalize("NFKC", name)[:200])
    return re.sub(r"[\W_]", "", bare.casefold())
