"""The model of a finite system, whose states are labels and so are never near one another."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces
from scipy import stats

from ioc_gym._runtime import Array
from ioc_gym.problem.finite import FiniteSystem
from ioc_gym.problem.model import Model
from ioc_gym.problem.traits import Traits


class FiniteModel(Model):
    """`keywords` are those of `Model`."""

    def __init__(self, system: FiniteSystem, **keywords: Any) -> None:
        self._system, states = system, spaces.Discrete(system.n_states)
        seen: Any = states
        if system.observations is not None:
            seen = spaces.Box(-np.inf, np.inf, system.observations.shape[1:], np.float32)
        defaults: dict[str, Any] = {
            "noise": [stats.uniform()],
            "state_names": ["state"],
            "action_names": ["action"],
            "terminal": system.is_terminal if system.terminal.any() else None,
            "to_state": system.to_state,
            "to_observation": system.to_observation,
            "observation_space": seen,
        }
        actions, traits = spaces.Discrete(system.n_actions), Traits(finite=system)
        super().__init__(system.step, states, actions, **defaults | keywords, traits=traits)

    @property
    def logged_widths(self) -> tuple[int, ...]:
        """Of an index, of a row of its observations, and of a one-hot row."""
        return 1, len(self._system.observed), self._system.n_states

    def reads(self, space: spaces.Space[Any]) -> bool:
        """It takes indices whatever it observes."""
        return space == self.state_space or super().reads(space)

    def showing_index(self) -> FiniteModel:
        """The same system, behind a wrapper that observes its state and not the matrix's row."""
        system = self._system
        maps = {"to_state": system.from_indices, "to_observation": system.indices}
        other = FiniteModel(system, observation_space=self.state_space, **maps)
        other.origin = self.origin
        return other

    def predict(self, x: Array, a: Array) -> Array:
        return np.full(x.shape, np.nan)

    def misfits(self, x: Array, a: Array, following: Array, units: Array) -> Array:
        """1 for a step that cannot happen, and else 0."""
        return 1.0 * (self._system.probability(x, a.clip(0, self.action_high), following) == 0)

    def distances(self, x: Array, y: Array, units: Array) -> Array:
        return 1.0 * (x != y)[:, 0]

    def draw_state(self, rng: np.random.Generator) -> Array:
        """By the law of its starts, or else any that is not terminal."""
        system = self._system
        law = ~system.terminal if system.start is None else system.start
        return np.array([rng.choice(system.n_states, p=law / law.sum())], float)
