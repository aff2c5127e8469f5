"""How a model's states are read, drawn and measured, so that callers need not ask for its kind."""

from __future__ import annotations

import dataclasses
import math
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ioc_gym._runtime import Array
from ioc_gym.problem.finite import FiniteSystem
from ioc_gym.problem.model import Model


def states_of(model: Model) -> States:
    return FiniteStates(model, model.traits.finite) if model.traits.finite else States(model)


@dataclasses.dataclass(frozen=True)
class States:
    """A model's continuous states. Arrays of states and of actions are (rows, coordinates)."""

    model: Model
    say_all: ClassVar[bool] = False  # whether whatever else is observed can only repeat a state

    @property
    def logged_widths(self) -> tuple[int, ...]:
        """The numbers of columns in which a log may give a state."""
        shape = getattr(self.model.observation_space, "shape", None)
        return (self.model.n_states, math.prod(shape)) if shape else (self.model.n_states,)

    def telling(self, observations: Array) -> Array:
        """Which of these logged columns say anything."""
        return np.asarray(observations.any(axis=0))

    def draw(self, rng: np.random.Generator) -> Array:
        """A state that is uniform in bounded coordinates, and standard normal in the others."""
        low, high = self.model.state_low, self.model.state_high
        bounded = np.isfinite(low) & np.isfinite(high)
        uniform = rng.uniform(np.where(bounded, low, 0), np.where(bounded, high, 1))
        return np.where(bounded, uniform, np.clip(rng.normal(size=len(low)), low, high))

    def predict(self, x: Array, a: Array) -> Array:
        """The states about which the next ones should scatter; NaN if the model cannot say."""
        model = self.model
        if not model.starts_anywhere:
            return np.full(x.shape, np.nan)
        with np.errstate(all="ignore"):
            return model.step(x, a.clip(model.action_low, model.action_high))

    def distances(self, x: Array, y: Array, units: Array) -> Array:
        """How far each pair is apart, in the coordinates that are predicted and have a unit."""
        counted = units > 0
        counted[list(self.model.exogenous)] = False
        with np.errstate(all="ignore"):
            return np.linalg.norm(self.model.difference(x, y)[:, counted] / units[counted], axis=1)

    def misfits(self, x: Array, a: Array, following: Array, units: Array) -> Array:
        """How badly the model explains each step, as such a distance; NaN if it cannot say."""
        return self.distances(following, self.predict(x, a), units)

    def arrival(self, x: Array, done: ArrayLike) -> tuple[Array, Array]:
        """The states that steps led to, given those that they showed, and whether they ended there.

        `done` may also mark time limits, so it counts only where the state cannot tell.
        """
        model = self.model
        return x, model.is_terminal(x) if model.starts_anywhere else np.asarray(done, bool)


@dataclasses.dataclass(frozen=True)
class FiniteStates(States):
    """A finite system's states are indices, of which none is nearer to another than the rest."""

    system: FiniteSystem
    say_all = True

    @property
    def logged_widths(self) -> tuple[int, ...]:
        """The widths of an index, of a row of the system's observations, and of a one-hot row."""
        return 1, len(self.system.observed), self.system.n_states

    def telling(self, observations: Array) -> Array:
        """All do, since the place of a one-hot row's 1 depends on every column."""
        return np.ones(observations.shape[1], bool)

    def draw(self, rng: np.random.Generator) -> Array:
        """A state from the law of the starts, or else any that is not terminal."""
        law = ~self.system.terminal if self.system.start is None else self.system.start
        return np.array([rng.choice(len(law), p=law / law.sum())], float)

    def predict(self, x: Array, a: Array) -> Array:
        return np.full(x.shape, np.nan)

    def distances(self, x: Array, y: Array, units: Array) -> Array:
        return 1.0 * (x != y)[:, 0]

    def misfits(self, x: Array, a: Array, following: Array, units: Array) -> Array:
        """1 for a step that cannot happen, and else 0."""
        actions = a.clip(0, self.model.action_high)
        return 1.0 * (self.system.probability(x, actions, following) == 0)

    def arrival(self, x: Array, done: ArrayLike) -> tuple[Array, Array]:
        return super().arrival(self.system.arrival(x, np.asarray(done, bool)), done)
