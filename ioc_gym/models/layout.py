"""Learn from examples where each coordinate of a state appears in an observation."""

from __future__ import annotations

import dataclasses
import itertools
from typing import Any

import numpy as np

from ioc_gym._runtime import FLOAT32_RESULT, FLOAT32_VALUE, TINY, Array
from ioc_gym.problem.spaces import flatten, unflatten

NEAR = 1.0  # the largest change of a state between two examples that show how angles add up


@dataclasses.dataclass(frozen=True)
class Circles:
    """Pairs of columns that hold the sine and cosine of `states @ gains + phases`.

    The gains are whole numbers: a body's bearing is the sum of the hinges that lead to it.
    """

    sines: Array
    cosines: Array
    gains: Array
    phases: Array

    @classmethod
    def infer(cls, states: Array, observations: Array, columns: Array) -> Circles:
        """Among these `columns`, and as many as are independent."""
        near = np.flatnonzero(np.abs(np.diff(states, axis=0)).max(axis=1) < NEAR)
        bounded = [c for c in columns if np.abs(observations[:, c]).max() <= 1 + FLOAT32_VALUE]
        found: list[tuple[int, int, Array, float]] = []
        for sine, cosine in itertools.combinations(bounded, 2):
            points = observations[:, cosine] + 1j * observations[:, sine]
            if np.abs(np.abs(points) - 1).max() > FLOAT32_VALUE:
                continue
            turns = np.angle(points[near + 1] / points[near])
            gains = np.linalg.lstsq(states[near + 1] - states[near], turns, rcond=None)[0].round()
            phases = points / np.exp(1j * states @ gains)
            rank = np.linalg.matrix_rank([*(each[2] for each in found), gains])
            if rank > len(found) and np.abs(phases - phases[0]).max() < FLOAT32_RESULT:
                quarters = np.angle(phases.mean()) / (np.pi / 2)
                if abs(quarters - quarters.round()) <= FLOAT32_RESULT:
                    quarters = quarters.round()
                found.append((sine, cosine, gains, quarters * np.pi / 2))
        sines, cosines, gains, phases = (np.array([each[i] for each in found]) for i in range(4))
        gains = gains.reshape(len(found), states.shape[1]).T
        return cls(sines.astype(int), cosines.astype(int), gains, phases)

    @property
    def angles(self) -> Array:
        """The states that they depend on."""
        return np.flatnonzero(self.gains.any(axis=1))

    def read(self, observations: Array) -> Array:
        """Those states, within half a turn of zero."""
        bearings = np.arctan2(observations[..., self.sines], observations[..., self.cosines])
        angles = (bearings - self.phases) @ np.linalg.pinv(self.gains[self.angles])
        return np.angle(np.exp(1j * angles))


@dataclasses.dataclass(frozen=True)
class StateLayout:
    """How observations show states.

    A state is in one of the `columns` (-1 for none), clipped to within its limit and then scaled
    and shifted; or it is on `circles`. One that is not shown at all has a limit of 0, and is
    guessed as `defaults + shown states @ slopes`. A column that shows no state has its value in
    `constants` if that never changes, and otherwise 0.
    """

    space: Any
    columns: Array
    scales: Array
    offsets: Array
    limits: Array
    circles: Circles
    defaults: Array
    slopes: Array
    constants: Array

    @classmethod
    def infer(
        cls, states: Array, observations: Array, defaults: Array, space: Any, rescaled: bool = True
    ) -> StateLayout:
        """The examples must vary every state independently, and widely enough to meet any clip."""
        count = states.shape[1]
        columns, limits = np.full(count, -1), np.full(count, np.inf)
        scales, offsets, reach = np.ones(count), np.zeros(count), np.abs(observations).max(axis=0)
        for index, values in enumerate(states.T):
            columns[index] = column_of(values, observations)
            unclipped = np.abs(values[:, None]) < reach
            clipped = _same(np.clip(values[:, None], -reach, reach), observations)
            if columns[index] < 0 and (found := np.flatnonzero(clipped & unclipped.any(0))).size:
                columns[index], limits[index] = found[0], reach[found[0]]
        varying = np.flatnonzero(_varies(observations))
        for index in np.flatnonzero((columns < 0) & _varies(states)).tolist():
            if rescaled and len(spare := np.setdiff1d(varying, columns)):
                place, scale, offset = best_line(states[:, index], observations[:, spare])
                if _same(scale * states[:, index] + offset, observations[:, spare[place]]):
                    columns[index], scales[index], offsets[index] = spare[place], scale, offset
        circles = Circles.infer(states, observations, np.setdiff1d(np.arange(len(reach)), columns))
        limits[np.setdiff1d(np.flatnonzero(columns < 0), circles.angles)] = 0
        defaults, slopes = np.where(limits == 0, defaults, 0.0), np.zeros((count, count))
        for hidden in np.flatnonzero(limits == 0):
            gaps = states[:, hidden, None] - states
            if (twins := np.flatnonzero(~_varies(gaps) & (limits > 0))).size:
                defaults[hidden], slopes[twins[0], hidden] = gaps[0, twins[0]], 1
        constants = np.where(_varies(observations), 0.0, observations[0])
        return cls(space, columns, scales, offsets, limits, circles, defaults, slopes, constants)

    @property
    def angles(self) -> Array:
        """The states that are shown only up to whole turns."""
        return self.circles.angles[self.columns[self.circles.angles] < 0]

    @property
    def observed(self) -> Array:
        """Which columns the state determines."""
        used = np.r_[self.columns, self.circles.sines, self.circles.cosines]
        return np.isin(np.arange(len(self.constants)), used)

    @property
    def is_identity(self) -> bool:
        plain = np.isinf(self.limits) & (self.scales == 1) & (self.offsets == 0)
        in_place = self.columns == np.arange(len(plain))
        return self.space.shape == plain.shape and bool(np.all(plain & in_place))

    def to_state(self, observations: Any) -> Array:
        seen = flatten(self.space, observations)
        states = np.zeros((*seen.shape[:-1], len(self.columns)))
        if len(self.circles.sines):
            states[..., self.circles.angles] = self.circles.read(seen)
        shown = (seen[..., self.columns] - self.offsets) / self.scales
        states = np.where(self.columns >= 0, shown, states)
        return states + self.defaults + states @ self.slopes

    def to_observation(self, states: Array) -> Any:
        """Columns that vary apart from the state, such as contact forces, are zero."""
        seen, shown = np.tile(self.constants, (*states.shape[:-1], 1)), self.columns >= 0
        values = np.clip(states, -self.limits, self.limits) * self.scales + self.offsets
        seen[..., self.columns[shown]] = values[..., shown]
        bearings = states @ self.circles.gains + self.circles.phases
        seen[..., self.circles.sines] = np.sin(bearings)
        seen[..., self.circles.cosines] = np.cos(bearings)
        return unflatten(self.space, seen)


def column_of(values: Array, observations: Array) -> int:
    """The first column that holds these values, or -1."""
    found = np.flatnonzero(_same(values[:, None], observations))
    return int(found[0]) if found.size and _varies(values) else -1


def best_line(values: Array, rows: Array) -> tuple[int, float, float]:
    """The column of `rows` that is most nearly these values scaled and shifted, and by how much."""
    x, y = values - values.mean(), rows - rows.mean(axis=0)
    column = int(np.argmax(np.abs(x @ y) / (np.linalg.norm(y, axis=0) + TINY)))
    scale, offset = np.polyfit(values, rows[:, column], 1)
    return column, scale, offset


def _varies(values: Array) -> Array:
    return np.ptp(values, axis=0) > FLOAT32_VALUE


def _same(values: Array, observations: Array) -> Array:
    return np.asarray(np.isclose(values, observations, FLOAT32_VALUE, FLOAT32_VALUE).all(axis=0))
