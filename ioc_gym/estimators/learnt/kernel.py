"""The next values of the states that actions move: a linear law, a small network and noise."""

from __future__ import annotations

import dataclasses
from functools import partial

import numpy as np

from ioc_gym._runtime import Array, rms
from ioc_gym.control.sampling.network import Network, Slope, Training

HIDDEN = (32, 32)
TRAINING = Training(steps=3000, rate=1e-2, decay=0.02)
WALL = 0.005  # the share of the steps that end on a state's very extreme, if it stops there
ROOM = 2  # ranges of a state, by which a prediction may otherwise lie beyond what was seen
EXACT = 1e-5  # spreads; an error or a noise that only rounding made


@dataclasses.dataclass(frozen=True)
class KernelRegression:
    """From rows of inputs to rows of outputs. Beyond the inputs that were seen, it is linear.

    Attributes:
        mean, spread: of the inputs.
        reach: their least and their largest values, in spreads.
        slopes: of the outputs, with a last row for their levels.
        sizes: of what those leave for the network.
        limits: the least and the largest outputs.
    """

    mean: Array
    spread: Array
    reach: Array
    slopes: Array
    network: Network
    sizes: Array
    limits: Array

    @classmethod
    def fit(cls, inputs: Array, outputs: Array, rng: np.random.Generator) -> KernelRegression:
        """An output at a wall, such as a full store, only says that it would have gone as far."""
        mean, spread = inputs.mean(axis=0), _spread(inputs)
        scaled = (inputs - mean) / spread
        extremes = np.array([outputs.min(axis=0), outputs.max(axis=0)])
        on_wall = (outputs == extremes[:, None]) & (np.ptp(outputs, axis=0) > 0)
        on_wall &= on_wall.mean(axis=1, keepdims=True) > WALL
        free = ~on_wall.any(axis=0)
        free |= free.mean(axis=0) < 1 / 2  # A switch is always at one of its extremes.
        design = np.c_[scaled, np.ones(len(scaled))]
        slopes = np.transpose(
            [
                np.linalg.lstsq(design[rows], column[rows], rcond=EXACT)[0]
                for column, rows in zip(outputs.T, free.T, strict=True)
            ]
        )
        room = ROOM * np.ptp(outputs, axis=0) * ~on_wall.any(axis=1)
        limits = extremes + np.c_[[-1, 1]] * room
        linear = design @ slopes
        sizes = rms(outputs - linear.clip(*limits), axis=0)
        sizes *= sizes > EXACT * _spread(outputs)
        network = _trained(
            scaled, (outputs - linear) / np.where(sizes, sizes, np.inf), on_wall, rng
        )
        reach = np.array([scaled.min(axis=0), scaled.max(axis=0)])
        return cls(mean, spread, reach, slopes, network, sizes, limits)

    def __call__(self, inputs: Array) -> Array:
        """Before the `limits`."""
        scaled = (inputs - self.mean) / self.spread
        outputs = scaled @ self.slopes[:-1] + self.slopes[-1]
        if self.sizes.any():
            outputs += self.sizes * self.network(scaled.clip(*self.reach).astype(np.float32))
        return np.asarray(outputs)


def noise_root(errors: Array, outputs: Array) -> Array:
    """A matrix by which standard normal rows get the covariance of these errors."""
    spread = _spread(outputs)
    _, sizes, directions = np.linalg.svd(errors / spread / np.sqrt(len(errors)), False)
    return np.asarray((sizes[:, None] * directions * spread)[sizes > EXACT])


def _spread(rows: Array) -> Array:
    return np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), 1)


def _trained(inputs: Array, targets: Array, on_wall: Array, rng: np.random.Generator) -> Network:
    network = Network.random((inputs.shape[1], *HIDDEN, targets.shape[1]), rng)
    inputs = inputs.astype(np.float32)

    def lesson(rows: Array) -> tuple[Array, Slope]:
        return inputs[rows], partial(_slope, targets[rows], on_wall[:, rows])

    if targets.any():
        TRAINING.fit(network, len(inputs), lesson, rng)
    return network


def _slope(targets: Array, on_wall: Array, outputs: Array) -> Array:
    errors = outputs - targets
    return np.where(np.where(errors < 0, *on_wall), 0, errors)
