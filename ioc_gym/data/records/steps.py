"""Observations and actions, a row a step, with the lengths of their episodes."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.records.observations import (
    Observations,
    are_known,
    as_rows,
    join_observations,
    leaves,
    map_observations,
    observation_rows,
    take_rows,
    unknown_like,
)
from ioc_gym.errors import InputError, listed

NEGLIGIBLE = 1e-4  # of a spread or of a step's change; what rounding in a model may come to
RARE = 0.05  # of the steps; what shows in no more of them is no pattern
NO_STEPS = "The demonstrations have no steps. Pass at least one."


@dataclasses.dataclass(frozen=True)
class Origin:
    """The names of the columns or arrays that were read and passed over, where there were any."""

    observations: tuple[str, ...] = ()
    actions: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()
    markers: tuple[str, ...] = ()  # the labels, clocks and flags
    marked: bool = False  # whether the source itself showed where its episodes end
    unwrapped: bool = False  # whether the effects of any wrappers have been undone
    # The logs that were read without a model, so that one can choose again.
    logs: Any = dataclasses.field(default=None, compare=False, repr=False)

    @property
    def unused_note(self) -> str:
        return f"Not used: {listed(self.unused)}."


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Steps:
    """The fields of `Demonstrations`, which check themselves. Every reader builds these."""

    observations: Observations
    actions: Array
    episode_lengths: Array = None  # type: ignore[assignment]
    final_observations: Observations | None = None
    notes: tuple[str, ...] = ()
    origin: Origin = dataclasses.field(default=Origin(), repr=False)

    def __post_init__(self) -> None:
        seen, actions = observation_rows(self.observations), as_rows(self.actions, "actions")
        given, finals, count = self.episode_lengths, self.final_observations, len(actions)
        lengths = np.ones(count, int) if given is None else np.asarray(given)
        finals = None if finals is None else observation_rows(finals, "final_observations")
        if not count:
            raise InputError(NO_STEPS)
        if others := {len(leaf) for leaf in leaves(seen)} - {count}:
            rows = others.pop()
            raise InputError(f"There are {rows} observations and {count} actions. Pass as many.")
        if lengths.ndim != 1 or lengths.sum() != count or np.any((lengths < 1) | (lengths % 1 > 0)):
            raise InputError(
                f"episode_lengths={lengths} do not divide {count} steps into episodes. Pass "
                "positive whole numbers with that sum."
            )
        due = map_observations(lambda leaf: (len(lengths), leaf.shape[1]), seen)
        if finals is not None and (shape := map_observations(np.shape, finals)) != due:
            raise InputError(f"final_observations is {shape}, not {due}. Pass a row an episode.")
        if not actions.shape[1] and (finals is None or not are_known(finals).all()):
            raise InputError(
                "Steps without actions need what followed each episode's last one. Pass "
                "final_observations, or episodes as [(observations, None), ...]."
            )
        # The fields are frozen, so their checked forms go straight into the instance's dict.
        vars(self).update(observations=seen, actions=actions, final_observations=finals)
        vars(self).update(episode_lengths=lengths.astype(int, copy=False))
        for leaf in leaves(seen):
            self._refuse_missing("observation", leaf)
        self._refuse_missing("action", actions)

    def __len__(self) -> int:
        return len(self.actions)

    def noting(self, *notes: str) -> Self:
        """These steps, with more sentences on what was mended."""
        return dataclasses.replace(self, notes=(*self.notes, *notes)) if notes else self

    def _refuse_missing(self, name: str, array: Array) -> None:
        if np.isfinite(array).all():
            return
        rows, columns = np.nonzero(~np.isfinite(array))
        raise InputError(
            f"The {name} at {locate(self.episode_lengths, rows[0])} is "
            f"{'NaN' if np.isnan(value := array[rows[0], columns[0]]) else value} in coordinate "
            f"{columns[0]}, counting from 0 ({len(rows)} such in all). No cost can explain it: "
            "remove these steps or fill them in."
        )


def join(parts: Sequence[Steps]) -> Steps:
    if len(parts) == 1:
        return parts[0]
    arrays = ((e.observations, e.actions, e.episode_lengths, finals_of(e)) for e in parts)
    seen, done, lengths, finals = map(join_observations, zip(*arrays, strict=True))
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    return Steps(seen, done, lengths, finals, notes, parts[0].origin)


def with_origin(steps: Steps, **changes: Any) -> Steps:
    return dataclasses.replace(steps, origin=dataclasses.replace(steps.origin, **changes))


def is_unmarked(steps: Steps) -> bool:
    """Whether nothing says that the rows follow each other, or that they do not."""
    return steps.episode_lengths.max() == 1 and steps.final_observations is None


def links_of(steps: Steps) -> Array:
    """The rows that the next one follows. Rows without any marker count as one episode."""
    ends = len(steps) if is_unmarked(steps) else np.cumsum(steps.episode_lengths)
    return np.delete(np.arange(len(steps)), ends - 1)


def episode_numbers(lengths: Array) -> Array:
    """For each row of episodes with these lengths."""
    return np.repeat(np.arange(len(lengths)), lengths)


def without_rows(steps: Steps, dropped: Array, are_finals: bool = True) -> Steps:
    """If the flagged rows `are_finals`, one after an episode's last step is what followed that."""
    kept = np.flatnonzero(~dropped)
    episodes, lengths = np.unique(episode_numbers(steps.episode_lengths)[kept], return_counts=True)
    seen, finals = take_rows(steps.observations, kept), take_rows(finals_of(steps), episodes)
    after = kept[np.cumsum(lengths) - 1] + 1
    replaced = np.r_[dropped, False][after] & are_finals
    for final, rows in zip(leaves(finals), leaves(steps.observations), strict=True):
        final[replaced] = rows[after[replaced]]
    finals = finals if replaced.any() or steps.final_observations is not None else None
    return Steps(seen, steps.actions[kept], lengths, finals, steps.notes, steps.origin)


def finals_of(steps: Steps) -> Observations:
    """The final observations, with NaN for those that are unknown."""
    if steps.final_observations is not None:
        return steps.final_observations
    return unknown_like(take_rows(steps.observations, slice(len(steps.episode_lengths))))


def locate(lengths: Array, row: int) -> str:
    episode = np.searchsorted(np.cumsum(lengths), row, side="right")
    return f"episode {episode}, step {row - lengths[:episode].sum()}"
