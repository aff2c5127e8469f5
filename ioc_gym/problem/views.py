"""How an agent sees an environment through wrappers that can be undone.

Models, costs and controllers work in the terms of the innermost environment. Every function here
takes a batch, and *inner* and *outer* are the two sides of a wrapper.
"""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym.problem.spaces import keyed, parts_of


def flat(space: Any, batch: Any) -> Array:
    if (parts := parts_of(space)) and isinstance(batch := keyed(space, batch), Mapping):
        return np.hstack([flat(part, batch[key]) for key, part in parts.items()])
    return np.asarray(batch, float).reshape(len(batch), -1)


def shaped(space: Any, rows: Array) -> Any:
    if (parts := parts_of(space)) is None:
        return rows.reshape(len(rows), *space.shape)
    blocks = np.hsplit(rows, np.cumsum([spaces.flatdim(part) for part in parts.values()])[:-1])
    return {key: shaped(parts[key], block) for key, block in zip(parts, blocks, strict=True)}


def layout(space: Any) -> Any:
    """The shape of a space; of a dict, its keys with their parts' shapes."""
    if parts := parts_of(space):
        return {key: layout(part) for key, part in parts.items()}
    return space.shape


def alike(one: Any, other: Any) -> bool:
    """Whether two spaces differ in their precision at the most."""
    if layout(one) != layout(other):
        return False
    if parts := parts_of(one):
        return all(alike(part, (parts_of(other) or {})[key]) for key, part in parts.items())
    if not (isinstance(one, spaces.Box) and isinstance(other, spaces.Box)):
        return bool(one == other)
    return np.allclose([one.low, one.high], [other.low, other.high])


class Effect(Protocol):
    """What one wrapper does to observations or to actions. It `moves` if that changes with time."""

    @property
    def name(self) -> str: ...

    @property
    def inner_space(self) -> Any: ...

    @property
    def outer_space(self) -> Any: ...

    @property
    def moves(self) -> bool: ...

    def inward(self, batch: Any) -> Any: ...

    def outward(self, batch: Any) -> Any: ...


@dataclasses.dataclass(frozen=True, eq=False)
class Affine:
    """It reorders, scales and shifts the coordinates."""

    name: str
    inner_space: Any
    outer_space: Any
    columns: Array  # where each inner coordinate is found outside
    scale: Array
    offset: Array
    moves = False

    def inward(self, batch: Any) -> Any:
        rows = flat(self.outer_space, batch)[:, self.columns]
        return shaped(self.inner_space, (rows - self.offset) / self.scale)

    def outward(self, batch: Any) -> Any:
        rows = self.scale * flat(self.inner_space, batch) + self.offset
        return shaped(self.outer_space, rows[:, np.argsort(self.columns)])

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Affine)
            and np.array_equal(self.columns, other.columns)
            and np.allclose([self.scale, self.offset], [other.scale, other.offset])
        )


class Renumbered(Affine):
    """A finite system counts from 0, and its environment's space from another `start`."""

    @classmethod
    def chain(cls, space: spaces.Discrete[Any]) -> Chain:
        inner, first = spaces.Discrete(space.n), np.array([space.start], float)
        step = cls(f"start={space.start}", inner, space, np.zeros(1, int), np.ones(1), first)
        return Chain([step] if space.start else [])


@dataclasses.dataclass(frozen=True)
class Normalised:
    """SB3's `VecNormalize`, whose statistics move, so that it must be asked each time."""

    normaliser: Any
    inner_space: Any
    outer_space: Any
    name, moves = "VecNormalize", True

    @classmethod
    def of(cls, normaliser: Any) -> Normalised:
        return cls(normaliser, normaliser.observation_space, normaliser.observation_space)

    def inward(self, batch: Any) -> Any:
        return self.normaliser.unnormalize_obs(batch)

    def outward(self, batch: Any) -> Any:
        return self.normaliser.normalize_obs(batch)

    def a_step_ago(self) -> Normalised:
        """With the statistics from before the last observations were added to them."""
        earlier = dataclasses.replace(self, normaliser=copy.copy(self.normaliser))
        earlier.normaliser.obs_rms = copy.deepcopy(self.normaliser.obs_rms)
        earlier.accustom(self.normaliser.get_original_obs(), weight=-1)
        return earlier

    def accustom(self, batch: Any, weight: int = 1) -> None:
        """Add observations to the statistics, unless those are frozen."""
        kept = self.normaliser.obs_rms
        pairs = [(kept[k], batch[k]) for k in kept] if isinstance(kept, dict) else [(kept, batch)]
        for moments, rows in pairs if self.normaliser.training else ():
            moments.update_from_moments(rows.mean(axis=0), rows.var(axis=0), weight * len(rows))


class Chain(tuple[Effect, ...]):
    """The effects of several wrappers, from the innermost out."""

    def inward(self, batch: Any) -> Any:
        return functools.reduce(lambda values, step: step.inward(values), reversed(self), batch)

    def outward(self, batch: Any) -> Any:
        return functools.reduce(lambda values, step: step.outward(values), self, batch)

    @property
    def fixed(self) -> Chain:
        """The terms in which things are stored, since those of moving statistics go stale."""
        return Chain(step for step in self if not step.moves)

    @property
    def within(self) -> list[Chain]:
        """Itself, and what is left as its wrappers are taken off one by one."""
        own = sum(isinstance(step, Renumbered) for step in self)
        return [Chain(self[:depth]) for depth in range(len(self), own - 1, -1)]

    def a_step_ago(self) -> Chain:
        return Chain(step.a_step_ago() if isinstance(step, Normalised) else step for step in self)

    def outer_space(self, innermost: Any) -> Any:
        return self[-1].outer_space if self else innermost


@dataclasses.dataclass(frozen=True)
class View:
    observations: Chain = dataclasses.field(default_factory=Chain)
    actions: Chain = dataclasses.field(default_factory=Chain)

    def __bool__(self) -> bool:
        return bool(self.observations or self.actions)

    def __add__(self, outer: View) -> View:
        return View(
            Chain(self.observations + outer.observations), Chain(self.actions + outer.actions)
        )

    def __str__(self) -> str:
        return " and ".join(dict.fromkeys(step.name for step in self.observations + self.actions))
