"""All that is known of a finite system. Its state is one column, which holds an index."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse, spatial

from ioc_gym._runtime import FLOAT32_RESULT, Array
from ioc_gym.errors import InputError


@dataclasses.dataclass(frozen=True, eq=False)
class FiniteSystem:
    """A terminal state is paid for once, on arrival, since that is what tells a goal from a pit.

    Attributes:
        kernel: probabilities of the next states, with a row for each action and, within it, state.
        terminal: whether each state ends an episode.
        horizon: the number of actions in an episode, if that is fixed.
        start: the probability of each first state, if that is known.
        observations: a row a state, if the environment does not show the index itself.
        coordinates: further numbers for each state, by name. A "row" and a "column" draw a map.
        ends_unseen: whether its last state stands for the endings that no observation shows.
        forbidden: the actions that a state does not offer, indexed (action, state).
    """

    kernel: sparse.csr_array
    terminal: Array
    horizon: int | None = None
    start: Array | None = None
    observations: Array | None = None
    coordinates: Mapping[str, Array] = dataclasses.field(default_factory=dict)
    ends_unseen: bool = False
    forbidden: Array | bool = False

    @property
    def n_states(self) -> int:
        return len(self.terminal)

    @property
    def n_actions(self) -> int:
        return int(self.kernel.shape[0] // self.n_states)

    @property
    def offered(self) -> Array:
        """Whether each action may be chosen, indexed (action, state)."""
        return ~np.broadcast_to(self.forbidden, (self.n_actions, self.n_states))

    @cached_property
    def observed(self) -> dict[str, Array]:
        """The observations' columns, by name."""
        columns = () if self.observations is None else self.observations.T
        return {f"o{index}": column for index, column in enumerate(columns)}

    def rows(self, x: Array, a: Array) -> Array:
        """The rows of the kernel that belong to these states and actions."""
        return a[..., 0].astype(int) * self.n_states + self.indices(x)

    def indices(self, x: Array) -> Array:
        return np.rint(x[..., 0]).clip(0, self.n_states - 1).astype(int)

    def step(self, x: Array, a: Array, w: Array) -> Array:
        """The next state at the quantile w of its law."""
        rows, starts = self.rows(x, a), self.kernel.indptr
        entries = np.searchsorted(self._cumulative, rows + w[..., 0], side="right")
        return self.kernel.indices[entries.clip(starts[rows], starts[rows + 1] - 1), None]

    def probability(self, x: Array, a: Array, following: Array) -> Array:
        rows, columns = np.broadcast_arrays(self.rows(x, a), self.indices(following))
        return np.reshape(self.kernel[rows.ravel(), columns.ravel()], rows.shape)

    def is_terminal(self, x: Array) -> Array:
        return self.terminal[self.indices(x)]

    def arrival(self, x: Array, ended: Array) -> Array:
        """The states that steps led to, from what they showed and whether they ended there."""
        unseen = self.ends_unseen & ended & ~self.is_terminal(x)
        return np.where(unseen[..., None], self.n_states - 1, x)

    def to_state(self, observations: Array) -> Array:
        """States from rows of the observation matrix, from one-hot rows, or else from indices."""
        if self.observations is not None and observations.shape[-1:] == (len(self.observed),):
            return self._recognised(observations)
        if self.marks(observations):
            return observations @ np.arange(self.n_states, dtype=float)[:, None]
        return self.from_indices(observations)

    def marks(self, rows: Array) -> bool:
        """Whether these are a batch of one-hot rows, of which some may be unknown."""
        wide = rows.shape[1:] == (self.n_states,) and self.n_states > 1
        return wide and bool(np.all(np.count_nonzero(np.nan_to_num(rows), 1) <= 1))

    def from_indices(self, indices: Array) -> Array:
        """States (..., 1) from one index, a batch of them, or a column."""
        states = indices if indices.shape[1:][-1:] == (1,) else indices[..., None]
        if (wrong := (states % 1 > 0) | (states < 0) | (states >= self.n_states)).any():
            raise InputError(
                f"{states[wrong][0]:g} is no state of this system. Pass whole numbers from 0 to "
                f"{self.n_states - 1}."
            )
        return states

    def to_observation(self, x: Array) -> Array:
        return self.indices(x) if self.observations is None else self.observations[self.indices(x)]

    def name_of(self, state: int) -> str:
        if self.ends_unseen and state == self.n_states - 1:
            return "the end"
        place = ", ".join(f"{name} {values[state]:g}" for name, values in self.coordinates.items())
        return f"state {state}" + f" ({place})" * bool(place)

    @cached_property
    def _cumulative(self) -> Array:
        return np.cumsum(self.kernel.data)

    @cached_property
    def _tree(self) -> spatial.KDTree:
        return spatial.KDTree(self.observations)

    def _recognised(self, observations: Array) -> Array:
        """The state that gives each row of observations. An unknown row, of NaN, gives NaN."""
        known = np.isfinite(observations).all(axis=-1)
        distances, states = self._tree.query(np.nan_to_num(observations), k=2)
        near = (distances <= FLOAT32_RESULT * np.abs(self._tree.data).max()).sum(axis=-1)
        if np.any(wrong := known & (near != 1)):
            several = near[wrong][0] > 1
            raise InputError(
                f"{'Several states give' if several else 'No state gives'} the observation "
                f"{observations[wrong][0]}. Pass the states' indices instead."
            )
        return np.where(known, states[..., 0], np.nan)[..., None]
