"""Copies of a system that step together, and `rollout`, which runs a policy on them."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Callable, Iterable

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.problem.trajectory import Trajectory

SANE = 1e6  # times the largest start, or 1; a larger state has diverged

Policy = Callable[[Array], Array]  # from a row of states a copy to a row of actions
Cut = Callable[[Array], Array]  # from the episodes' numbers of steps to whether each is cut short


class Vector(abc.ABC):
    """A vector environment without rewards. It never puts a copy into a state of the caller's.

    Attributes:
        states: where each copy is now, a row each.
        restarts: whether a copy whose episode is over starts another. If not, it is `stopped`.
        ages: the steps that each episode has taken.
    """

    def __init__(self, states: Array, restarts: bool, growth: float = SANE) -> None:
        self.states, self.restarts = states, restarts
        self.ages, self.stopped = np.zeros(len(states), int), np.zeros(len(states), bool)
        self._bound = growth * np.abs(states).max(initial=1)

    def step(self, actions: Array, cut: Cut | None = None) -> Trajectory:
        states, following = self.states, self.states.copy()
        ended, failed, over = np.zeros((3, len(states)), bool)
        if not self.stopped.all():
            rows = np.flatnonzero(~self.stopped) if self.stopped.any() else slice(None)
            self.ages[rows] += 1
            following[rows], ended[rows], failed[rows], over[rows] = self._move(rows, actions[rows])
        if not (sane := np.abs(following) < self._bound).all():  # Row by row is far slower.
            diverged = ~sane.all(axis=1)
            following[diverged], failed = states[diverged], failed | diverged
        over |= ended | failed | self.stopped | (cut is not None and cut(self.ages))

        self.states = following
        if not self.restarts:
            self.stopped = over
        elif len(done := np.flatnonzero(over)):
            self.states = following.copy()
            self.states[done], self.ages[done] = self._restart(done), 0
        return Trajectory(states, actions, following, ended & ~failed, failed, over)

    @abc.abstractmethod
    def _move(self, rows: Array | slice, actions: Array) -> tuple[Array, Array, Array, Array]:
        """These copies' next states, and whether each has ended, failed, or run out of time."""

    @abc.abstractmethod
    def _restart(self, rows: Array) -> Array:
        """These copies' new first states."""


def rollout(
    vector: Vector, policy: Policy, steps: int | Iterable[object], cut: Cut | None = None
) -> Trajectory:
    """So many steps of every copy, or one for each item. The policy rests once all stop."""
    taken: list[Trajectory] = []
    for _ in steps if isinstance(steps, Iterable) else range(steps):
        actions = taken[-1].actions if vector.stopped.all() else policy(vector.states)
        taken.append(vector.step(actions, cut))
    return Trajectory(*map(np.array, zip(*taken, strict=True)))


@dataclasses.dataclass
class RandomCut:
    """Episodes last `length` steps on average, so that the copies fall out of step.

    That doubles in every `doubling` steps of all the copies together, until it is the `longest`.
    An unstable plant would run away from an untrained actor in long episodes.
    """

    length: float
    rng: np.random.Generator
    doubling: float = np.inf
    longest: float = SANE

    def __call__(self, ages: Array) -> Array:
        self.length = min(self.length * 2 ** min(len(ages) / self.doubling, 1), self.longest)
        return self.rng.random(len(ages)) < 1 / self.length
