"""Learn from examples where each coordinate of a state appears in an observation."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import Array

PRECISION = 1e-6  # Observations are often float32.


@dataclasses.dataclass(frozen=True)
class Layout:
    """Columns of an observation for each state; -1 where there is none.

    A state is shown itself, perhaps clipped to within its limit, or by its sine and cosine. One
    that is not shown is guessed as `defaults + shown states @ slopes`.
    """

    width: int
    columns: Array
    sines: Array
    cosines: Array
    limits: Array
    defaults: Array
    slopes: Array

    @classmethod
    def infer(cls, states: Array, observations: Array, defaults: Array) -> Layout:
        """The examples must vary every state independently, and widely enough to meet any clip."""
        columns, limits = np.full(states.shape[1], -1), np.full(states.shape[1], np.inf)
        reach = np.abs(observations).max(axis=0)
        for index, values in enumerate(states.T):
            columns[index] = column_of(values, observations)
            unclipped = np.abs(values[:, None]) < reach
            clipped = _same(np.clip(values[:, None], -reach, reach), observations)
            if columns[index] < 0 and (found := np.flatnonzero(clipped & unclipped.any(0))).size:
                columns[index], limits[index] = found[0], reach[found[0]]
        sines, cosines = (
            np.array([column_of(v, observations) for v in f(states.T)]) for f in (np.sin, np.cos)
        )
        circular = (sines >= 0) & (cosines >= 0) & (columns < 0)
        limits[(columns < 0) & ~circular] = 0
        defaults, slopes = np.where(limits == 0, defaults, 0.0), np.zeros((len(limits),) * 2)
        for hidden in np.flatnonzero(limits == 0):
            offsets = states[:, hidden, None] - states
            if (twins := np.flatnonzero((np.ptp(offsets, axis=0) < PRECISION) & (limits > 0))).size:
                defaults[hidden], slopes[twins[0], hidden] = offsets[0, twins[0]], 1
        sines[~circular] = cosines[~circular] = -1
        return cls(observations.shape[1], columns, sines, cosines, limits, defaults, slopes)

    @property
    def angles(self) -> Array:
        return np.flatnonzero(self.sines >= 0)

    @property
    def observed(self) -> Array:
        """Which columns the state determines."""
        return np.isin(np.arange(self.width), [self.columns, self.sines, self.cosines])

    @property
    def is_identity(self) -> bool:
        return np.array_equal(self.columns, np.arange(self.width)) and all(np.isinf(self.limits))

    def to_state(self, observations: Array) -> Array:
        states, angles = (
            np.where(self.columns >= 0, observations[..., self.columns], 0),
            self.angles,
        )
        sines, cosines = (observations[..., each[angles]] for each in (self.sines, self.cosines))
        states[..., angles] = np.arctan2(sines, cosines)
        return states + self.defaults + states @ self.slopes

    def to_observation(self, states: Array) -> Array:
        """Columns that the state does not determine, such as contact forces, are zero."""
        observations, shown = np.zeros((*states.shape[:-1], self.width)), self.columns >= 0
        observations[..., self.columns[shown]] = np.clip(states, -self.limits, self.limits)[
            ..., shown
        ]
        observations[..., self.sines[self.angles]] = np.sin(states[..., self.angles])
        observations[..., self.cosines[self.angles]] = np.cos(states[..., self.angles])
        return observations


def column_of(values: Array, observations: Array) -> int:
    """The first column that holds these values, or -1."""
    found = np.flatnonzero(_same(values[:, None], observations))
    return int(found[0]) if found.size and np.ptp(values) > PRECISION else -1


def _same(values: Array, observations: Array) -> Array:
    return np.asarray(np.isclose(values, observations, rtol=PRECISION, atol=PRECISION).all(axis=0))
