"""How an actor's outputs become random actions. The optimiser knows no more of them.

An `Exploration` is a law of *picks* given the outputs. Both are indexed (row, coordinate). `done`
is the share of the course that is over, with which the law narrows.
"""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np
from scipy import special

from ioc_gym._runtime import FLOAT32_RESULT, Array
from ioc_gym.control.sampling.scale import Scale
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import Labels

WARMTH = 0.5  # the temperature of a softmax on scores from 0 to 1, for each spread of the noise
CURIOSITY = 0.02  # the weight of a choice's entropy, against advantages of unit size


@dataclasses.dataclass(frozen=True)
class ActionNoise:
    """Normal noise on continuous actions, which falls from `first` to `last` spreads.

    Outputs that lie further beyond a bound than the noise reaches are pulled back by `stiffness`.
    """

    model: Model
    scale: Scale
    first: float
    last: float
    stiffness: float = 0.0

    def draw(self, outputs: Array, done: float, rng: np.random.Generator) -> Array:
        """A pick for each row."""
        return outputs + self._size(done) * rng.standard_normal(outputs.shape, np.float32)

    def best(self, outputs: Array) -> Array:
        """The likeliest pick for each row."""
        return outputs

    def actions(self, picks: Array) -> Array:
        """The actions that these picks stand for."""
        return self.scale.actions_for(self.model, picks)

    def log_odds(self, picks: Array, outputs: Array, done: float) -> tuple[Array, Array]:
        """Each pick's log probability as a column, and its slope by the outputs.

        The first may lack a constant, and the second a positive factor.
        """
        noise = (picks - outputs) / self._size(done)
        return -np.einsum("ij,ij->i", noise, noise)[:, None] / 2, noise

    def restraint(self, outputs: Array, done: float) -> Array:
        """The slope of a penalty on outputs from which no other action would ever be tried."""
        (low, high), reach = self._bounds, self._size(done)
        return self.stiffness * (outputs - outputs.clip(low - reach, high + reach))

    def cloning_slope(self, wanted: Array, outputs: Array) -> Array:
        """Of the squared error from the encoded actions that are `wanted`.

        Beyond a bound on which the expert acts, there is no error.
        """
        # `np.isclose` would take a sixth of a clone's training.
        met = abs(outputs.clip(*self._bounds) - wanted) <= 1e-8 + FLOAT32_RESULT * abs(wanted)
        return np.where(met, 0, outputs - wanted)

    @cached_property
    def _bounds(self) -> Array:
        bounds = np.array([self.model.action_low, self.model.action_high])
        return self.scale.outputs(self.model, bounds)

    def _size(self, done: float) -> float:
        return self.first + done * (self.last - self.first)


@dataclasses.dataclass(frozen=True)
class Boltzmann:
    """A choice of labels by their scores, at a temperature that falls from `first` to `last`.

    Picks are one-hot. The methods mean what those of `ActionNoise` do.
    """

    labels: Labels
    first: float
    last: float

    def draw(self, outputs: Array, done: float, rng: np.random.Generator) -> Array:
        return self.best(outputs + self._temperature(done) * rng.gumbel(size=outputs.shape))

    def best(self, outputs: Array) -> Array:
        return self.labels.one_hot(self.labels.best(outputs)).astype(np.float32)

    def actions(self, picks: Array) -> Array:
        return self.labels.best(picks)

    def log_odds(self, picks: Array, outputs: Array, done: float) -> tuple[Array, Array]:
        logs = np.hstack(self._logs(outputs, done))
        return np.einsum("ij,ij->i", picks, logs)[:, None], picks - np.exp(logs)

    def restraint(self, outputs: Array, done: float) -> Array:
        slopes = []
        for logs in self._logs(outputs, done):
            odds = np.exp(logs)
            slopes.append(odds * (logs - (odds * logs).sum(axis=1, keepdims=True)))
        return CURIOSITY * np.hstack(slopes)

    def cloning_slope(self, wanted: Array, outputs: Array) -> Array:
        """The cross-entropy's."""
        odds = [special.softmax(part, axis=1) for part in self._parts(outputs)]
        return np.hstack(odds) - wanted

    def _logs(self, outputs: Array, done: float) -> list[Array]:
        parts = self._parts(outputs / self._temperature(done))
        return [special.log_softmax(part, axis=1) for part in parts]

    def _parts(self, scores: Array) -> list[Array]:
        """Each coordinate's, stored by column since NumPy is slow to sum short rows."""
        return self.labels.parts(np.asfortranarray(scores))

    def _temperature(self, done: float) -> float:
        return self.first + done * (self.last - self.first)


Exploration = ActionNoise | Boltzmann


def exploration_for(
    model: Model, scale: Scale, first: float, last: float, stiffness: float = 0.0
) -> Exploration:
    if model.labels:
        return Boltzmann(model.labels, WARMTH * first, WARMTH * last)
    return ActionNoise(model, scale, first, last, stiffness)
