"""The record of what some copies of a system did."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime import Array


class Trajectory(NamedTuple):
    """Indexed (step, copy, coordinate), and the flags (step, copy). One step lacks the first axis.

    After a step that is `over`, a copy either starts again or stays where it is and stays over.
    The properties are for copies that stay, and so have one episode each.
    """

    states: Array
    actions: Array
    following: Array
    ended: Array  # in a terminal state
    failed: Array  # by breaking a constraint, or by diverging, which leaves the state as it was
    over: Array  # for those reasons, or for lack of time

    @classmethod
    def joined(cls, parts: Iterable[Trajectory]) -> Trajectory:
        """The parts one after another, along their first axis."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def at(self, index: Any) -> Trajectory:
        """The same part of every field."""
        return Trajectory(*(field[index] for field in self))

    def of_copies(self, copies: Array | slice) -> Trajectory:
        return self.at((slice(None), copies))

    @property
    def running(self) -> Array:
        """Whether each step was taken."""
        return np.cumsum(self.over, axis=0) == self.over

    @property
    def lengths(self) -> Array:
        return np.asarray(self.running.sum(axis=0))

    @property
    def arrivals(self) -> Array:
        """Whether each episode reached a terminal state."""
        return np.asarray(self.ended.any(axis=0))

    @property
    def failures(self) -> Array:
        """Whether each episode failed."""
        return np.asarray(self.failed.any(axis=0))

    @property
    def path(self) -> Array:
        """The states, with the last one too."""
        return np.concatenate([self.states[:1], self.following])

    def costs(self, cost: Callable[[Array, Array], Array]) -> Array:
        """Each episode's undiscounted sum, which is infinite if it failed."""
        with np.errstate(all="ignore"):
            totals = np.sum(cost(self.states, self.actions), axis=0, where=self.running)
        return np.where(self.failures, np.inf, totals)

    def up_to(self, limits: Array) -> Trajectory:
        """Each episode, cut off after at most its number of steps."""
        kept = self.at(slice(limits.max()))
        times = np.arange(len(kept.over) + 1)[:, None]
        path = np.take_along_axis(kept.path, np.minimum(times, limits)[..., None], axis=0)
        ended, failed = (flags & (times[1:] <= limits) for flags in (kept.ended, kept.failed))
        over = kept.over | (times[1:] >= limits)
        return Trajectory(path[:-1], kept.actions, path[1:], ended, failed, over)
