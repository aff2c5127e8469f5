"""The scales on which a network sees states and gives actions."""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from ioc_gym._runtime import Array, rms
from ioc_gym.problem.kernel import mean_and_offsets
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import Amounts, Labels

LEAST_SPREAD = 1 / 8  # of a coordinate's range, or an idle expert's start would be far off track
FARTHEST = 10  # spreads; networks see no larger input


@dataclasses.dataclass(frozen=True)
class Scale:
    """Where a system usually is, and how widely it ranges.

    Attributes:
        mean, spread: of each state and then each action. A spread of infinity hides a state.
        periods: of each state, or 0.
        offsets: a row for each coordinate between related points: two columns and a spread.
    """

    mean: Array
    spread: Array
    periods: Array
    offsets: Array = dataclasses.field(default_factory=lambda: np.empty((0, 3)), kw_only=True)

    @staticmethod
    def around(
        model: Model,
        states: Array,
        actions: Array,
        hidden: Array | list[int],
        pairs: ArrayLike = (),
    ) -> Scale:
        """Networks also see the difference of each of the `pairs` of columns."""
        mean, offsets = mean_and_offsets(model, np.hstack([states, actions]))
        spread = np.maximum(rms(offsets, axis=0), LEAST_SPREAD * np.ptp(offsets, axis=0))
        spread[spread <= np.finfo(np.float32).eps * np.abs(mean)] = 1
        spread[hidden] = np.inf
        periodic = np.isin(np.arange(model.n_states), model.periodic)
        columns = np.reshape(pairs, (-1, 2)).astype(int)
        sizes = rms(states[:, columns[:, 0]] - states[:, columns[:, 1]], axis=0)
        periods = np.where(periodic, model.state_high - model.state_low, 0)
        return Scale(mean, spread, periods, offsets=np.c_[columns, np.where(sizes > 0, sizes, 1)])

    @property
    def action_mean(self) -> Array:
        return self.mean[len(self.periods) :]

    @property
    def action_spread(self) -> Array:
        return self.spread[len(self.periods) :]

    @property
    def width(self) -> int:
        """The number of a network's inputs."""
        return len(self.periods) + int(np.count_nonzero(self.periods)) + len(self.offsets)

    def inputs(self, states: Array) -> Array:
        """States in spreads, with each angle bent into a circle."""
        n, angles = len(self.periods), np.flatnonzero(self.periods)
        scaled = (states - self.mean[:n]) / self.spread[:n]
        if len(angles):
            radius = self.periods[angles] / self.spread[angles] / (2 * np.pi)
            turned = scaled[..., angles] / radius
            scaled[..., angles] = radius * np.sin(turned)
            scaled = np.concatenate([scaled, radius * (1 - np.cos(turned))], axis=-1)
        if len(self.offsets):
            own, other = self.offsets[:, :2].T.astype(int)
            between = (states[..., own] - states[..., other]) / self.offsets[:, 2]
            scaled = np.concatenate([scaled, between], axis=-1)
        return np.fmin(np.fmax(scaled, -FARTHEST), FARTHEST, dtype=np.float32)

    def out_of_sight(self, states: Array) -> Array:
        return np.asarray(np.abs(self.inputs(states)).max(axis=-1) >= FARTHEST)

    def outputs(self, model: Model, actions: Array) -> Array:
        """Actions as an actor gives them: in spreads about their mean, or as scores of labels."""
        return model.actions.encode(actions, self.action_mean, self.action_spread)

    def actions_for(self, model: Model, outputs: Array) -> Array:
        """The inverse of `outputs`, within the model's bounds."""
        return model.actions.decode(outputs, self.action_mean, self.action_spread)

    def spanning(self, actions: Amounts | Labels) -> Scale:
        """The same, with outputs from -1 to 1 for these actions."""
        n, low, high = len(self.periods), actions.low, actions.high
        mean = np.r_[self.mean[:n], (low + high) / 2]
        spread = np.r_[self.spread[:n], (high - low) / 2]
        return dataclasses.replace(self, mean=mean, spread=spread)
