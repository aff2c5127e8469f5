"""The arrays of one source, by their roles, and what the caller knows of their names."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

from ioc_gym._runtime import Array
from ioc_gym.data.layouts.markers import Markers, by_role
from ioc_gym.data.records.observations import Observations, leaves, map_observations
from ioc_gym.data.records.steps import Origin, Steps
from ioc_gym.errors import listed
from ioc_gym.models.registry import as_model
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import Model

# Roles that only the model can settle: any whole numbers, a table's index, and a doubtful mask.
UNSETTLED = "spare", "index", "limit"
FirstAxis = Literal["any", "items", "rows"]
Given = Sequence[str] | None  # names, if the user gave any


class Wanted(NamedTuple):
    """What the caller knows of the columns or arrays."""

    model: Model | None = None
    states: Given = None
    actions: Given = None
    episode: str | None = None

    @classmethod
    def of(cls, model: Any, states: Any, actions: Any, episode: str | None) -> Wanted:
        """From a user's arguments, in which one name may stand for a list of one."""
        model = None if model is None else plain_of(as_model(model))
        return cls(model, _names(states), _names(actions), episode)


def _names(given: Any) -> Given:
    return None if given is None else [given] if isinstance(given, str) else list(map(str, given))


class Marker(NamedTuple):
    """An array that divides or masks the steps. One that we made ourselves has no name."""

    name: str
    role: str
    values: Array


@dataclasses.dataclass(frozen=True)
class Log:
    """At first its arrays have any axes. As a *block* they all begin with (lanes, steps), where a
    lane is an episode or a copy of a vector environment. When *flat* they begin with (steps,).

    Attributes:
        following: the observation after each step, with NaN where that is unknown.
        finals: observations that may have a row an episode.
        first_axis: "items" if it ran over a list, and "rows" if over a table's successive steps.
        is_part: whether it is an episode, even alone and without markers.
        steps: those of one of our own files, which need no reading.
    """

    observations: Observations
    actions: Array | None = None
    following: Observations | None = None
    markers: tuple[Marker, ...] = ()
    finals: Observations | None = None
    first_axis: FirstAxis = "any"
    is_part: bool = False
    steps: Steps | None = None
    origin: Origin = dataclasses.field(default_factory=Origin)
    notes: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """Of that part of the observations which has the most axes that are longer than one."""
        return max((leaf.shape for leaf in leaves(self.observations)), key=long_axes_in)

    @property
    def is_marked(self) -> bool:
        return self.following is not None or any(m.role not in UNSETTLED for m in self.markers)

    @property
    def settled(self) -> Markers:
        """For a block or a flat log."""
        return by_role((m.role, m.values) for m in self.markers if m.role not in UNSETTLED)

    def map(self, function: Callable[[Array], Array]) -> Log:
        """For a block or a flat log."""
        names = [e for e in ("observations", "actions", "following") if vars(self)[e] is not None]
        arrays = {name: map_observations(function, getattr(self, name)) for name in names}
        markers = tuple(each._replace(values=function(each.values)) for each in self.markers)
        return dataclasses.replace(self, markers=markers, **arrays)

    def marked(self, role: str, values: Array, name: str = "") -> Log:
        return dataclasses.replace(self, markers=(*self.markers, Marker(name, role, values)))

    def noting(self, *notes: str) -> Log:
        return dataclasses.replace(self, notes=(*self.notes, *notes))


def noted(logs: list[Log], *notes: str) -> list[Log]:
    """What is said of a whole source stands with its first log."""
    return [logs[0].noting(*notes), *logs[1:]]


def passed_over(logs: list[Log], names: Sequence[str]) -> list[Log]:
    note = f"{listed(names)} gave no demonstrations, and were passed over."
    return noted(logs, note) if names else logs


def long_axes_in(shape: tuple[int, ...]) -> int:
    """An axis of length one could be anything, and so tells nothing."""
    return len(shape) - shape.count(1)
