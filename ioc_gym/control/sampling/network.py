"""A small ReLU network in NumPy, which at this size is quicker than torch and loads at once."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ioc_gym._runtime import Array

Slope = Callable[[Array], Array]  # of a loss, by the outputs (row, output) at which it is taken
Lesson = Callable[[Array], tuple[Array, Slope]]  # from some rows to their inputs and their loss

HIDDEN = (64, 64)
LAST_LAYER_GAIN = 0.1  # A new network's outputs start near zero.
MOMENTUM, MEMORY, EPSILON = 0.9, 0.999, 1e-8  # Adam's, as Kingma and Ba give them


@dataclasses.dataclass(frozen=True)
class Network:
    """`parameters` holds every layer's matrix and bias, end to end, in single precision."""

    sizes: tuple[int, ...]
    parameters: Array

    @classmethod
    def random(cls, sizes: Sequence[int], rng: np.random.Generator) -> Network:
        network = cls(tuple(sizes), np.zeros(parameter_count(sizes), np.float32))
        for matrix, _ in network.layers:
            matrix[:] = rng.normal(size=matrix.shape) / np.sqrt(len(matrix))
        network.layers[-1][0][:] *= LAST_LAYER_GAIN
        return network

    def __getstate__(self) -> dict[str, object]:
        """The layers are views of the parameters, and a pickle would cut that tie."""
        return {"sizes": self.sizes, "parameters": self.parameters}

    def copy(self) -> Network:
        return Network(self.sizes, self.parameters.copy())

    @cached_property
    def layers(self) -> list[tuple[Array, Array]]:
        layers, start = [], 0
        for rows, columns in itertools.pairwise(self.sizes):
            block = self.parameters[start : (start := start + (rows + 1) * columns)]
            layers.append((block[:-columns].reshape(rows, columns), block[-columns:]))
        return layers

    def __call__(self, inputs: Array) -> Array:
        return self._activations(inputs)[-1]

    def last_hidden(self, inputs: Array) -> Array:
        return self._activations(inputs)[-2]

    def gradient(self, inputs: Array, slope: Slope) -> Array:
        """By the parameters, of the mean of a loss whose `slope` at the outputs is given."""
        *activations, outputs = self._activations(inputs)
        pull, parts = (slope(outputs) / len(inputs)).astype(np.float32, copy=False), []
        for (matrix, _), below in zip(self.layers[::-1], activations[::-1], strict=True):
            parts += [pull.sum(axis=0), (below.T @ pull).ravel()]
            if below is not inputs:
                pull = pull.dot(matrix.T)  # For a single output, `@` would bypass BLAS.
                pull *= below > 0
        return np.concatenate(parts[::-1])

    def _activations(self, inputs: Array) -> list[Array]:
        activations = [inputs]
        for matrix, bias in self.layers:
            activations.append(values := activations[-1] @ matrix)
            values += bias
            if len(activations) <= len(self.layers):
                values.clip(0, np.inf, out=values)  # three times as quick as `maximum`
        return activations


def excess(targets: Array, outputs: Array) -> Array:
    """The slope of half the squared error."""
    return outputs - targets


def parameter_count(sizes: Sequence[int]) -> int:
    return sum((rows + 1) * columns for rows, columns in itertools.pairwise(sizes))


class Adam:
    """Changes its network in place."""

    def __init__(self, network: Network) -> None:
        self.network, self._steps = network, 0
        self._mean, self._square = np.zeros((2, len(network.parameters)), np.float32)

    def step(self, inputs: Array, slope: Slope, rate: float) -> None:
        gradient = self.network.gradient(inputs, slope)
        self._steps += 1
        self._mean += (1 - MOMENTUM) * (gradient - self._mean)
        self._square += (1 - MEMORY) * (gradient * gradient - self._square)
        size = np.sqrt(self._square / (1 - MEMORY**self._steps)) + EPSILON
        self.network.parameters[:] -= float(rate) / (1 - MOMENTUM**self._steps) * self._mean / size


@dataclasses.dataclass(frozen=True)
class Training:
    """So many steps of Adam, at a `rate` that falls to zero, and with this `decay` of weights."""

    steps: int
    rate: float
    decay: float = 0.0
    batch: int = 128

    def fit(self, network: Network, count: int, lesson: Lesson, rng: np.random.Generator) -> None:
        """Change the network in place, on random batches of `count` rows."""
        adam = Adam(network)
        for step, rows in enumerate(rng.integers(count, size=(self.steps, self.batch))):
            rate = self.rate * (1 - step / self.steps)
            adam.step(*lesson(rows), rate)
            network.parameters[:] *= 1 - self.decay * rate
