"""Demonstrated runs side by side, for a policy to live through again."""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.problem.kernel import noise_sizes
from ioc_gym.problem.model import Model
from ioc_gym.problem.model_vector import ModelVector, endless_noise


@dataclasses.dataclass(frozen=True)
class Recorded:
    """The states flagged as `exogenous` keep to their record. No run is over `longest` steps."""

    model: Model
    samples: Samples
    exogenous: Array
    longest: int | None = None

    @cached_property
    def lengths(self) -> Array:
        starts, lengths = self.samples.runs()
        ages = np.arange(len(self.samples)) - np.repeat(starts, lengths)
        cuts = np.flatnonzero(ages % (self.longest or len(ages)) == 0)
        return np.diff(cuts, append=len(ages))

    @cached_property
    def running(self) -> Array:
        """Indexed (step, run)."""
        return np.c_[: self.lengths.max()] < self.lengths

    @cached_property
    def rows(self) -> Array:
        """The sample at each step of each run. A run that is over stays at its last."""
        starts = np.cumsum(self.lengths) - self.lengths
        return np.asarray(starts + np.minimum(np.c_[: len(self.running)], self.lengths - 1))

    def longest_runs(self, count: int) -> Recorded:
        kept = np.argsort(-self.lengths, kind="stable")[:count]
        return dataclasses.replace(self, samples=self.samples.take(np.unique(self.rows[:, kept])))

    def vector(
        self, copies: int = 1, rng: np.random.Generator | None = None, shaken: bool = False
    ) -> ModelVector:
        """So many copies of all the runs. Without an `rng`, the model's noise is at its mean.

        If `shaken`, the states that this noise moves get the shocks that the expert's got.
        """
        model, states = self.model, self.samples.states[self.rows]
        known = self.exogenous[: model.n_states] & np.roll(self.running, -1, axis=0)[..., None]
        known[-1] = False
        given = np.tile(np.where(known, np.roll(states, -1, axis=0), np.nan), (copies, 1))
        shocks = np.tile(self._shocks[self.rows], (copies, 1)) if shaken and model.noise else None
        starts = np.tile(states[0], (copies, 1))
        noise = None if rng is None else endless_noise(model, len(starts), rng)
        return ModelVector(model, starts, noise, disturbances=shocks, given=given, strict=False)

    def as_samples(self, values: Array) -> Array:
        """From an array by (step, copy and run, column) to one by (copy, sample, column)."""
        values = values.reshape(len(values), -1, len(self.lengths), values.shape[-1])
        return values.transpose(1, 2, 0, 3)[:, self.running.T]

    @cached_property
    def _shocks(self) -> Array:
        model, x, a = self.model, self.samples.states, self.samples.actions
        with np.errstate(all="ignore"):
            shocks = model.difference(np.roll(x, -1, axis=0), model.step(x, a))
            noisy = noise_sizes(model, x, a) > 0
        return np.where(noisy & self.samples.linked[:, None] & np.isfinite(shocks), shocks, 0)
