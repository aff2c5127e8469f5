"""Observed transitions, measured against a model."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from ioc_gym._runtime import FLOAT32_VALUE, TINY, Array, chunks, rms
from ioc_gym.data.checks.structure import (
    FEWEST_SAMPLES,
    distinct_rows,
    predictor_of,
    systematic_size,
)
from ioc_gym.problem.kernel import noise_sizes, successors_under, surprise
from ioc_gym.problem.model import Model
from ioc_gym.problem.noise import Rule

ROUNDING = 2 * FLOAT32_VALUE  # of the difference of two logged numbers
HUGE = float(np.finfo(np.float32).max)  # stands for an infinite error, and can still be squared
USUAL = 0.3  # a quantile of errors; low, since in short episodes joined together half are resets
_USUAL_IF_NORMAL = special.ndtri((1 + USUAL) / 2)  # in standard deviations
JUMP = 0.25  # of a state's spread, which is more than the dynamics could be off by
ODD = 8  # standard deviations
SLIVER = 0.02  # of a step's own change
TESTED, PROBES, NODES_AT_ONCE = 4096, 8, 2**15
MISJUDGED = 0.2  # of the size of the noise


def bounded(errors: Array, nan: float = 0.0) -> Array:
    """In place."""
    return np.nan_to_num(errors, copy=False, nan=nan).clip(-HUGE, HUGE, out=errors)


@dataclasses.dataclass(frozen=True)
class Transitions:
    """The arrays have a row a transition, as do `errors` and `noise`.

    Figures for each state, such as `spread`, are root mean squares in that state's own units.
    """

    model: Model
    states: Array
    actions: Array
    following: Array

    def __len__(self) -> int:
        return len(self.states)

    def take(self, rows: Array | slice) -> Transitions:
        return Transitions(self.model, self.states[rows], self.actions[rows], self.following[rows])

    @cached_property
    def errors(self) -> Array:
        return bounded(self._misses(None, lambda misses: misses[0]), nan=HUGE)

    @cached_property
    def mean_errors(self) -> Array:
        """Errors from the mean next state, which need not be the step at the noise's mean."""
        if self.model.noise is None:
            return self.errors
        rule = self._rough_rule or self.model.noise.rule(5)
        return bounded(self._misses(rule, lambda misses: np.tensordot(rule.weights, misses, 1)))

    @np.errstate(all="ignore")
    def _misses(self, rule: Rule | None, summary: Callable[[Array], Array]) -> Array:
        """A `summary` over the nodes of a rule for the noise, of errors (nodes, rows, states)."""
        found = np.empty_like(self.states)
        for part in chunks(len(self), NODES_AT_ONCE // (len(rule.weights) if rule else 1)):
            drawn = successors_under(self.model, self.states[part], self.actions[part], rule)
            found[part] = summary(surprise(self.model, self.following[part], drawn.nodes))
        return found

    @cached_property
    def noise(self) -> Array:
        """How far the model's own noise moves each transition."""
        noise = np.zeros_like(self.states)
        for part in chunks(len(self) if self.model.noise else 0, 1024):
            with np.errstate(all="ignore"):
                x, a = self.states[part], self.actions[part]
                noise[part] = noise_sizes(self.model, x, a, self._rough_rule)
        return np.nan_to_num(noise)

    @cached_property
    def _rough_rule(self) -> Rule | None:
        """For noise that a Gauss rule misjudges, such as that of a rare jump or a switch."""
        if (noise := self.model.noise) is None or not len(self):
            return None
        few = self.take(np.s_[:: len(self) // PROBES + 1])
        with np.errstate(all="ignore"):
            smooth = rms(noise_sizes(self.model, few.states, few.actions), 0)
            rough = rms(noise_sizes(self.model, few.states, few.actions, noise.hypercube), 0)
        return noise.hypercube if np.any(np.abs(rough - smooth) > MISJUDGED * rough) else None

    @cached_property
    def rounding(self) -> Array:
        return ROUNDING * np.abs(self.following).max(axis=0) + 1e-12

    @cached_property
    def spread(self) -> Array:
        return np.maximum(self.states.std(axis=0), self.rounding)

    @cached_property
    def change(self) -> Array:
        """The typical change in a step, as observed or as predicted, whichever is larger."""
        observed = self.model.difference(self.following, self.states)
        return np.max([rms(observed, 0), rms(observed - self.errors, 0), self.rounding], axis=0)

    def unforeseen(self, rows: Array) -> Array:
        """These steps' errors against their own changes. At a reset the two are about as large."""
        both = self.errors[rows], self.model.difference(self.following[rows], self.states[rows])
        misses, sizes = (np.abs(each / self.spread).max(axis=1) for each in both)
        return misses / np.maximum(sizes, ROUNDING)

    @cached_property
    def odd(self) -> Array:
        """Which transitions miss by far more than the others, and than the noise allows."""
        sizes = np.abs(self.errors)
        usual = np.quantile(sizes[:: len(self) // TESTED + 1], USUAL, axis=0) / _USUAL_IF_NORMAL
        resolution = self.model.traits.resolution * self.spread
        limit = np.maximum(ODD * np.maximum(usual, self.rounding), resolution)
        odd = (sizes > limit).any(axis=1)
        # An integrator errs most in the largest steps, but by little of them.
        odd[odd] = self.unforeseen(odd) > SLIVER
        rows = np.flatnonzero(odd)
        odd[rows] = (sizes[rows] > np.maximum(limit, self.take(rows).reach)).any(axis=1)
        return odd

    @cached_property
    def jumps(self) -> Array:
        """The odd transitions that are too large to be an error of the dynamics."""
        return self.odd & (np.abs(self.errors) > JUMP * self.spread).any(axis=1)

    @cached_property
    def tested_rows(self) -> Array:
        rows = np.flatnonzero(~self.jumps) if not self.jumps.all() else np.arange(len(self))
        rows = np.sort(np.random.default_rng(0).choice(rows, min(len(rows), TESTED), replace=False))
        return rows[distinct_rows(self.states[rows])]

    @cached_property
    def excess(self) -> Array:
        """The error beyond the model's noise, or 0 where that noise could account for it."""
        error, allowed = rms(self.errors, 0), np.maximum(rms(self.noise, 0), self.rounding)
        evident = error > allowed * (1.5 + 3 / np.sqrt(len(self)))
        return np.sqrt(np.abs(error**2 - allowed**2)) * evident

    @cached_property
    def systematic(self) -> Array:
        """The error that the state predicts. Noise in logged actions is not of this kind."""
        if len(self) < FEWEST_SAMPLES:
            return self.excess
        sizes = systematic_size(self.states, self._symmetric_errors(), level=1e-5)
        sizes = np.maximum(sizes, self._proportional())
        return sizes * (sizes > self.rounding)

    @property
    def unexplained(self) -> Array:
        """The error that is not the model's own noise, whether as bias or as scatter."""
        return np.maximum(self.excess, self.systematic)

    @cached_property
    def jitter(self) -> Array:
        """Noise in the measured states. It enters two successive errors with opposite signs."""
        chained = (self.following[:-1] == self.states[1:]).all(axis=1)
        rows = np.flatnonzero(chained & ~self.jumps[:-1] & ~self.jumps[1:])[: 25 * TESTED]
        errors = self._symmetric_errors() if self._rough_rule else self.errors
        products = errors[rows] * errors[rows + 1]
        evident = products.sum(axis=0) < -5 * np.linalg.norm(products, axis=0)
        jitter = np.sqrt(np.abs(products.sum(axis=0)) / max(len(rows), 1))
        return jitter * (evident & (jitter > self.rounding))

    def errors_from(self, jitter: Array) -> Array:
        """The error that such noise would cause under the right model."""
        shaken = self.states + jitter * np.random.default_rng(0).normal(size=self.states.shape)
        after = (self.model.step(x, self.actions) for x in (shaken, self.states))
        return np.hypot(jitter, rms(np.nan_to_num(self.model.difference(*after)), 0))

    def _symmetric_errors(self) -> Array:
        """The tests need symmetric noise. Rare jumps are not, but two draws' difference is."""
        if self._rough_rule is None:
            return self.mean_errors
        with np.errstate(all="ignore"):
            drawn = self.model.sample(self.states, self.actions, np.random.default_rng(0))
        return bounded(surprise(self.model, self.following, drawn))

    @cached_property
    def reach(self) -> Array:
        """How far the noise can move each transition."""
        rule = self._rough_rule
        span = self._misses(rule, lambda misses: np.ptp(misses, axis=0)) if rule else 0
        return np.fmax(ODD * self.noise, 2 * span)

    def _proportional(self) -> Array:
        """The error in proportion to the change that the state leads one to expect.

        A wrong parameter shows there even if only a few large steps stand out of the noise.
        """
        changes = self.model.difference(self.following, self.states) - self.errors
        expected = predictor_of(self.states, changes)(self.states)
        sizes = np.abs(np.mean(expected * self.errors, axis=0)) / np.maximum(rms(expected, 0), TINY)
        return sizes * (sizes * np.sqrt(len(self)) > ODD * rms(self.errors, 0))
