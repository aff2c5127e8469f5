"""How an agent sees an environment through wrappers that can be undone.

Models, costs and controllers work in the terms of the innermost environment. Every function here
takes a batch, and *inner* and *outer* are the two sides of a wrapper.
"""

from __future__ import annotations

import abc
import copy
import dataclasses
import functools
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym.problem.spaces import flatten, keyed, leaves_of, limits_of, unflatten


def shapes_of(space: Any) -> dict[Any, tuple[int, ...]]:
    return {keys: leaf.shape for keys, leaf in leaves_of(space).items()}


def alike(one: Any, other: Any) -> bool:
    """Whether two spaces differ in their precision at the most."""
    ones, others = leaves_of(one), leaves_of(other)
    close = (np.allclose(limits_of(ones[keys]), limits_of(others[keys])) for keys in ones)
    return shapes_of(one) == shapes_of(other) and all(close)


@dataclasses.dataclass(frozen=True)
class Effect(abc.ABC):
    """What one wrapper does to observations or to actions. It `moves` if that changes with time."""

    name: str
    inner_space: Any
    outer_space: Any
    moves: ClassVar[bool] = False

    @abc.abstractmethod
    def inward(self, batch: Any) -> Any: ...

    @abc.abstractmethod
    def outward(self, batch: Any) -> Any: ...


@dataclasses.dataclass(frozen=True, eq=False)
class Affine(Effect):
    """A wrapper that reorders, scales and shifts the coordinates."""

    columns: Array  # where each inner coordinate is found outside
    scale: Array
    offset: Array

    def inward(self, batch: Any) -> Any:
        rows = flatten(self.outer_space, batch).reshape(-1, len(self.columns))
        inner = (rows[:, self.columns] - self.offset) / self.scale
        return keyed(self.inner_space, unflatten(self.inner_space, inner))

    def outward(self, batch: Any) -> Any:
        rows = flatten(self.inner_space, batch).reshape(-1, len(self.columns))
        outer = (self.scale * rows + self.offset)[:, np.argsort(self.columns)]
        return keyed(self.outer_space, unflatten(self.outer_space, outer))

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
class Normalised(Effect):
    """SB3's `VecNormalize`, whose statistics move, so that it must be asked each time."""

    normaliser: Any
    moves = True

    @classmethod
    def of(cls, normaliser: Any) -> Normalised:
        space = normaliser.observation_space
        return cls("VecNormalize", space, space, normaliser)

    def inward(self, batch: Any) -> Any:
        return self.normaliser.unnormalize_obs(batch)

    def outward(self, batch: Any) -> Any:
        return self.normaliser.normalize_obs(batch)

    def a_step_ago(self) -> Normalised:
        """A copy with the statistics from before the last observations were added to them."""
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
    """What some wrappers do to the observations and to the actions. It is false if nothing."""

    observations: Chain = dataclasses.field(default_factory=Chain)
    actions: Chain = dataclasses.field(default_factory=Chain)

    def __bool__(self) -> bool:
        return bool(self.observations or self.actions)

    def __add__(self, outer: View) -> View:
        observations = Chain(self.observations + outer.observations)
        return View(observations, Chain(self.actions + outer.actions))

    def __str__(self) -> str:
        return " and ".join(dict.fromkeys(step.name for step in self.observations + self.actions))
