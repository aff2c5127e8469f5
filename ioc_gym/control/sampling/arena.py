"""Where an optimiser plays: a batch of episodes that only go forward."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.problem.model import Model

SANE = 1e6  # A larger state has diverged.
GUSTS_AT_ONCE = 64


class Steps(NamedTuple):
    """Indexed (copy, ...) for one step, and (step, copy, ...) for several."""

    states: Array
    actions: Array
    following: Array
    ended: Array  # in a terminal state
    failed: Array  # by diverging, or by breaking a constraint
    over: Array  # for those reasons or for lack of time, so that the copy has started again

    def of_copies(self, copies: slice) -> Steps:
        return Steps(*(field[:, copies] for field in self))


class Arena(Protocol):
    """All that an optimiser needs of a system. It never puts a copy into a state of its choice."""

    length: float  # of an episode, on average, unless something else ends it

    @property
    def states(self) -> Array:
        """Where each copy is now."""

    def step(self, actions: Array) -> Steps:
        """Move every copy on, and restart those whose episode is over."""


class ModelArena:
    """Episodes of a model, which begin where `starts(count)` says and last `length` on average."""

    def __init__(
        self,
        model: Model,
        starts: Callable[[int], Array],
        copies: int,
        length: float,
        rng: np.random.Generator,
    ) -> None:
        self.model, self.starts, self.length, self.rng = model, starts, length, rng
        self.states = starts(copies)
        self._gusts = self._draw_gusts()

    def step(self, actions: Array, cut: Array | bool = False) -> Steps:
        states = self.states
        following, ended, failed = advance(self.model, states, actions, next(self._gusts))
        over = ended | failed | cut | (self.rng.random(len(states)) < 1 / self.length)
        self.states = following.copy()
        if over.any():
            self.states[over] = self.starts(over.sum())
        return Steps(states, actions, following, ended, failed, over)

    def _draw_gusts(self) -> Iterator[Array | None]:
        """Many steps' noise at once, since a call to scipy costs more than a step."""
        noise, shape = self.model.noise, (GUSTS_AT_ONCE, len(self.states))
        while True:
            yield from [None] if noise is None else noise.sample(shape, self.rng)


class ForwardArena:
    """Episodes of a model that only goes forward, which begin with its own resets."""

    def __init__(self, model: Model, copies: int, length: float, rng: np.random.Generator) -> None:
        assert model.traits.copies is not None
        self._copies = model.traits.copies(rng.integers(2**31, size=copies))
        self.length, self.rng = length, rng

    @property
    def states(self) -> Array:
        return self._copies.states

    def step(self, actions: Array) -> Steps:
        states, cut = self.states, self.rng.random(len(actions)) < 1 / self.length
        following, ended, over = self._copies.step(actions, cut)
        failed = diverged(following)
        following[failed] = states[failed]
        return Steps(states, actions, following, ended & ~failed, failed, over)


def arena_for(
    model: Model,
    starts: Callable[[int], Array],
    copies: int,
    length: float,
    rng: np.random.Generator,
) -> Arena:
    """`starts` serve if the model can start anywhere."""
    if model.starts_anywhere:
        return ModelArena(model, starts, copies, length, rng)
    return ForwardArena(model, copies, length, rng)


def play(arena: Arena, act: Callable[[Array], Array], count: int) -> Steps:
    """The next `count` steps of every copy, under a policy."""
    steps = [arena.step(act(arena.states)) for _ in range(count)]
    return Steps(*map(np.array, zip(*steps, strict=True)))


def advance(
    model: Model, states: Array, actions: Array, w: Array | None = None
) -> tuple[Array, Array, Array]:
    """The next states, and whether each has ended or failed. Without `w` there is no noise."""
    with np.errstate(all="ignore"):
        following = model.step(states, actions, w)
    failed = diverged(following)
    following[failed] = states[failed]
    if (constraints := model.constraints) is not None:
        before, after = constraints(states, actions), constraints(following, actions)
        failed |= (np.where(constraints.take_action, before, after) > 0).any(axis=-1)
    return following, model.is_terminal(following) & ~failed, failed


def diverged(states: Array) -> Array:
    return np.asarray(~(np.abs(states).max(axis=-1) < SANE))
