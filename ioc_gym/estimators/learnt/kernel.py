"""The next values of the states that actions move: a linear law, a small network and noise."""

from __future__ import annotations

from functools import partial

import numpy as np

from ioc_gym._runtime import FLOAT32_RESULT, Array, rms
from ioc_gym.control.sampling.network import Network, Training
from ioc_gym.estimators.formula.walls import walls_of

HIDDEN = (32, 32)
TRAINING = Training(steps=3000, rate=1e-2, decay=0.02)
ROOM = 2  # ranges of a state, by which a prediction may lie beyond what was seen, if no wall does


class KernelRegression:
    """From rows of inputs to rows of outputs. Beyond the inputs that were seen, it is linear.

    An output at a wall, such as a full store, only says that it would have gone at least as far.

    Attributes:
        limits: the least and the largest of each output.
        errors: by how much it misses the outputs that it was fitted to.
    """

    def __init__(self, inputs: Array, outputs: Array, rng: np.random.Generator) -> None:
        self._mean, self._spread = inputs.mean(axis=0), spread_of(inputs)
        scaled = (inputs - self._mean) / self._spread
        self._reach = scaled.min(axis=0), scaled.max(axis=0)
        extremes, on_wall = walls_of(outputs)
        room = ROOM * np.ptp(outputs, axis=0) * ~on_wall.any(axis=1)
        self.limits = extremes + np.c_[[-1, 1]] * room

        design = np.c_[scaled, np.ones(len(scaled))]
        free = ~on_wall.any(axis=0)
        free |= free.mean(axis=0) < 1 / 2  # A switch is always at one of its extremes.
        systems = ((design[rows], y[rows]) for y, rows in zip(outputs.T, free.T, strict=True))
        self._slopes = np.transpose([np.linalg.lstsq(*each, FLOAT32_RESULT)[0] for each in systems])
        linear = design @ self._slopes

        self._sizes = rms(outputs - linear.clip(*self.limits), axis=0)
        self._sizes *= self._sizes > FLOAT32_RESULT * spread_of(outputs)
        left = (outputs - linear) / np.where(self._sizes, self._sizes, np.inf)
        self._network = _trained(scaled.astype(np.float32), left, on_wall, rng)
        self.errors = outputs - self(inputs).clip(*self.limits)

    def __call__(self, inputs: Array) -> Array:
        """Before the `limits`."""
        scaled = (inputs - self._mean) / self._spread
        outputs = scaled @ self._slopes[:-1] + self._slopes[-1]
        if self._sizes.any():
            outputs += self._sizes * self._network(scaled.clip(*self._reach).astype(np.float32))
        return np.asarray(outputs)


def noise_root(errors: Array, outputs: Array) -> Array:
    """A matrix by which standard normal rows get the covariance of these errors, bar rounding."""
    spread = spread_of(outputs)
    _, sizes, directions = np.linalg.svd(errors / spread / np.sqrt(len(errors)), False)
    return np.asarray((sizes[:, None] * directions * spread)[sizes > FLOAT32_RESULT])


def spread_of(rows: Array) -> Array:
    """The standard deviation of each column, or 1 if it is constant."""
    return np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), 1)


def _trained(inputs: Array, targets: Array, on_wall: Array, rng: np.random.Generator) -> Network:
    def slope(rows: Array, outputs: Array) -> Array:
        """Of the squared error, but for an output beyond a wall that its target is on."""
        errors = outputs - targets[rows]
        return np.where(np.where(errors < 0, *on_wall[:, rows]), 0, errors)

    network = Network.random((inputs.shape[1], *HIDDEN, targets.shape[1]), rng)
    if targets.any():
        TRAINING.fit(network, len(inputs), lambda rows: (inputs[rows], partial(slope, rows)), rng)
    return network
