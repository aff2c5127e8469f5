"""The model of a finite system."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from scipy import stats

from ioc_gym.problem.finite import FiniteSystem
from ioc_gym.problem.model import Model, altered
from ioc_gym.problem.traits import Traits, identifiers


class FiniteModel(Model):
    """`keywords` are those of `Model`."""

    def __init__(self, system: FiniteSystem, **keywords: Any) -> None:
        self.system = system
        states = spaces.Discrete(system.n_states)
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

    def with_coordinates(self, names: Sequence[str]) -> FiniteModel:
        """The same model, with other names for the columns that its system's states have."""
        coordinates = dict(zip(identifiers(names), self.system.coordinates.values(), strict=True))
        system = dataclasses.replace(self.system, coordinates=coordinates)
        return altered(self, system=system, traits=Traits(finite=system))

    def showing_index(self) -> FiniteModel:
        """The same system, behind a wrapper that observes its state and not the matrix's row."""
        system = self.system
        maps = {"to_state": system.from_indices, "to_observation": system.indices}
        other = FiniteModel(system, observation_space=self.state_space, **maps)
        return altered(other, origin=self.origin)
