"""Learn from examples where each coordinate of a state appears in an observation."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ioc_gym._runtime import FLOAT32_RESULT, FLOAT32_VALUE, TINY, Array
from ioc_gym.problem.spaces import flatten, unflatten

NEAR = 1.0  # the largest change of a state between two examples that show how angles add up


class Circles:
    """Pairs of columns that hold the sine and cosine of `states @ gains.T + phases`.

    They are sought among `columns`, and as many are kept as are independent. The gains are whole
    numbers, since a body's bearing is the sum of the hinges that lead to it. `angles` are the
    states that they depend on.
    """

    def __init__(self, states: Array, observations: Array, columns: Array) -> None:
        self.sines, self.cosines = list[int](), list[int]()
        self.gains, self.phases = np.zeros((0, states.shape[1])), np.zeros(0)
        near = np.flatnonzero(np.abs(np.diff(states, axis=0)).max(axis=1) < NEAR)
        bounded = [c for c in columns if np.abs(observations[:, c]).max() <= 1 + FLOAT32_VALUE]
        for sine, cosine in itertools.combinations(bounded, 2):
            points = observations[:, cosine] + 1j * observations[:, sine]
            if np.abs(np.abs(points) - 1).max() > FLOAT32_VALUE:
                continue
            turns = np.angle(points[near + 1] / points[near])
            gains = np.linalg.lstsq(states[near + 1] - states[near], turns, rcond=None)[0].round()
            phases = points / np.exp(1j * states @ gains)
            is_new = np.linalg.matrix_rank([*self.gains, gains]) > len(self.sines)
            if is_new and np.abs(phases - phases[0]).max() < FLOAT32_RESULT:
                quarters = np.angle(phases.mean()) / (np.pi / 2)
                if abs(quarters - quarters.round()) <= FLOAT32_RESULT:
                    quarters = quarters.round()
                self.sines.append(sine)
                self.cosines.append(cosine)
                self.gains = np.vstack([self.gains, gains])
                self.phases = np.r_[self.phases, quarters * np.pi / 2]
        self.angles = np.flatnonzero(self.gains.any(axis=0))

    def read(self, observations: Array) -> Array:
        """The `angles` that these observations show, within half a turn of zero."""
        bearings = np.arctan2(observations[..., self.sines], observations[..., self.cosines])
        angles = (bearings - self.phases) @ np.linalg.pinv(self.gains.T[self.angles])
        return np.angle(np.exp(1j * angles))


class StateLayout:
    """How the members of a `space` show states, learnt from examples with a row each.

    The examples must vary every state independently, and widely enough to meet any clip. A state
    is in one of the `columns` (-1 for none), clipped to within its limit and then scaled and
    shifted; or it is on `circles`. One that is not shown at all has a limit of 0, and is guessed as
    `defaults + shown states @ slopes`, which is its value at `home` unless it follows another.

    Attributes:
        angles: the states that are shown only up to whole turns.
        observed: whether the state determines each column.
        rescaled: whether each column shows a state that is scaled or shifted.
        constants: each column's value if that never changes, and otherwise 0.
    """

    def __init__(self, states: Array, seen: Array, space: Any, home: Array | float = 0) -> None:
        count, everywhere = states.shape[1], np.arange(seen.shape[1])
        self.space, self.constants = space, np.where(_varies(seen), 0, seen[0])
        self.columns = np.array([column_of(values, seen) for values in states.T])
        self.scales, self.offsets = np.ones(count), np.zeros(count)
        self.limits, self.rescaled = np.full(count, np.inf), np.zeros(len(everywhere), bool)
        for find in (self._find_clipped, self._find_rescaled):
            for index in np.flatnonzero(self.columns < 0).tolist():
                find(index, states[:, index], seen)
        self.circles = circles = Circles(states, seen, np.setdiff1d(everywhere, self.columns))
        self.angles = circles.angles[self.columns[circles.angles] < 0]
        self.observed = np.isin(everywhere, [*self.columns, *circles.sines, *circles.cosines])
        hidden = np.setdiff1d(np.flatnonzero(self.columns < 0), self.angles)
        self.limits[hidden] = 0
        self.defaults, self.slopes = np.where(self.limits == 0, home, 0.0), np.zeros((count, count))
        for index in hidden:
            gaps = states[:, index, None] - states
            if (twins := np.flatnonzero(~_varies(gaps) & (self.limits > 0))).size:
                self.defaults[index], self.slopes[twins[0], index] = gaps[0, twins[0]], 1

    def _find_clipped(self, index: int, values: Array, seen: Array) -> None:
        reach = np.abs(seen).max(axis=0)
        clipped = _same(np.clip(values[:, None], -reach, reach), seen)
        if (found := np.flatnonzero(clipped & (np.abs(values).min() < reach))).size:
            self.columns[index], self.limits[index] = found[0], reach[found[0]]

    def _find_rescaled(self, index: int, values: Array, seen: Array) -> None:
        spare = np.setdiff1d(np.flatnonzero(_varies(seen)), self.columns)
        if len(spare) and _varies(values):
            place, scale, offset = best_line(values, seen[:, spare])
            if _same(scale * values + offset, seen[:, spare[place]]):
                self.columns[index], self.rescaled[spare[place]] = spare[place], True
                self.scales[index], self.offsets[index] = scale, offset

    @property
    def is_identity(self) -> bool:
        in_place = np.isinf(self.limits) & (self.columns == np.arange(len(self.columns)))
        return self.space.shape == in_place.shape and in_place.all() and not self.rescaled.any()

    def to_state(self, observations: Any) -> Array:
        seen = flatten(self.space, observations)
        states = np.zeros((*seen.shape[:-1], len(self.columns)))
        if self.circles.sines:
            states[..., self.circles.angles] = self.circles.read(seen)
        shown = (seen[..., self.columns] - self.offsets) / self.scales
        states = np.where(self.columns >= 0, shown, states)
        return states + self.defaults + states @ self.slopes

    def to_observation(self, states: Array) -> Any:
        """Columns that vary apart from the state, such as contact forces, are zero."""
        seen, shown = np.tile(self.constants, (*states.shape[:-1], 1)), self.columns >= 0
        values = np.clip(states, -self.limits, self.limits) * self.scales + self.offsets
        seen[..., self.columns[shown]] = values[..., shown]
        bearings = states @ self.circles.gains.T + self.circles.phases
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
