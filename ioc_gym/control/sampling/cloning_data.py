"""What the expert did, as an actor is taught it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.sampling.reference import Reference
from ioc_gym.problem.model import Model


class CloningData(NamedTuple):
    """An actor's inputs, the outputs to give for them, and the noise that is added to each input.

    In a few episodes, nearly any input predicts the actions: a hand's velocity repeats the last
    one, and a goal's place names the episode. Noise on an input teaches an actor to do without it.
    """

    inputs: Array
    outputs: Array
    noise: Array
    weight: float = 2.0  # against PPO's own loss

    @classmethod
    def of(
        cls, model: Model, reference: Reference, blur: float = 0.0, jitter: float = 0.0
    ) -> CloningData:
        """All inputs get the `jitter`, and all but the offsets between related points the `blur`.
        Both are in spreads."""
        noise = np.full(reference.width, jitter, np.float32)
        noise[: reference.width - len(reference.offsets)] += blur
        outputs = reference.outputs(model, reference.actions)
        return cls(reference.inputs(reference.states), outputs, noise)

    def take(self, rows: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        inputs = self.inputs[rows]
        if self.noise.any():
            inputs = inputs + self.noise * rng.standard_normal(inputs.shape, np.float32)
        return inputs, self.outputs[rows]
