"""Likelihoods of continuous actions: normal errors in single actions, or in whole paths.

Each column of the errors has a variance of its own, which is maximised out.
"""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import ClassVar, Generic, Self, TypeVar

import numpy as np

from ioc_gym._runtime import Array, rms
from ioc_gym.data.in_model.recorded import Recorded
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.estimators.evidence.estimates import normal_log_likelihood
from ioc_gym.estimators.evidence.regression import FEWEST_CLUSTERS, cluster_starts
from ioc_gym.estimators.inference.laws import Law
from ioc_gym.estimators.inference.maximum import Derivatives
from ioc_gym.estimators.problem import Problem
from ioc_gym.estimators.tolerances import ROUNDING, SOLVED
from ioc_gym.problem.kernel import mean_and_offsets
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.vector import rollout
from ioc_gym.wsos.basis import highest_degree, vandermonde

PLANNED, ANCHORS = 512, 128  # the samples that a planner is asked about, for actions and for paths
ANCHORS_PER_TERM, HIGHEST_DEGREE = 3, 3  # of the polynomial that stands in for it along a path
LONGEST_PATH = 1000  # steps; a longer one starts again from its record, since time is not batched
BLOCK = 5  # correlation times, from which two parts of an episode count as independent
MANY_CLUSTERS = 200  # from which the fit leans on none
NUDGE = 1e-5  # of the actions' spread, for the slopes of a path

L = TypeVar("L", bound=Law)


@dataclasses.dataclass(frozen=True)
class Normal(abc.ABC, Generic[L]):
    """`given` is the law at any samples, and `shown` is all that the expert did."""

    problem: Problem
    given: L
    shown: Samples
    clusters: int = FEWEST_CLUSTERS
    pooled: tuple[int, Array | float] = 0, 0.0  # further steps, and their variances

    matched: ClassVar[str]  # what the errors are in, as words
    steps_per_error: ClassVar[float] = 1

    @property
    def samples(self) -> Samples:
        return self.shown

    def split(self, groups: Sequence[Samples], clusters: int, numbers: Array) -> list[Self]:
        """A small group's own fit absorbs its noise, so it also counts a block of everyone's."""
        errors = self.errors(numbers)
        assert errors is not None
        pooled = BLOCK * _correlation_time(errors), _variances(errors)
        return [replace(self, shown=each, clusters=clusters, pooled=pooled) for each in groups]

    @abc.abstractmethod
    def errors(self, numbers: Array) -> Array | None:
        """The errors in spreads, indexed (sample, column). None without an optimal policy."""

    @abc.abstractmethod
    def linearised(self, numbers: Array) -> tuple[Array, Array]:
        """The errors, and their slopes by the numbers on a last axis."""

    @property
    @abc.abstractmethod
    def names(self) -> list[str]:
        """The names of the errors' columns."""

    def unexplained(self, numbers: Array) -> Array:
        """The share of each column's variance that its errors have."""
        errors = self.errors(numbers)
        return np.full(len(self.names), np.inf) if errors is None else _variances(errors)

    def inflation(self, numbers: Array) -> float:
        """How many times too sure the loss is, at the most, for errors that last."""
        errors = self.errors(numbers)
        return 1.0 if errors is None else _correlation_time(errors) / self.steps_per_error

    def loss(self, numbers: Array) -> float:
        if (errors := self.errors(numbers)) is None:
            return np.inf
        count = (len(errors) + self.pooled[0]) / self.steps_per_error
        return float(count * np.log(self._pooled_variances(errors)).sum() / 2)

    def derivatives(self, numbers: Array) -> Derivatives:
        errors, slopes = self.linearised(numbers)
        scale = np.sqrt(self._pooled_variances(errors) * self.steps_per_error)
        errors, slopes = errors / scale, slopes / scale[:, None]
        lasting = _correlation_time(errors)
        starts = cluster_starts(self.samples.episodes, self.clusters, BLOCK * lasting)
        parts = np.split(slopes, starts[1:]) if len(starts) < MANY_CLUSTERS else []
        return Derivatives(
            np.add.reduceat(np.einsum("ij,ijk->ik", errors, slopes), starts),
            _gram(slopes),
            self.samples.sources[starts],
            lasting / self.steps_per_error,
            by_cluster=np.array(list(map(_gram, parts))) if parts else None,
        )

    def _pooled_variances(self, errors: Array) -> Array:
        steps, variances = self.pooled
        return (len(errors) * _variances(errors) + steps * variances) / (len(errors) + steps)

    def _at_most(self, count: float) -> L:
        """The law at evenly spaced samples, but for a seeded jitter against periodic tasks."""
        if count >= len(self.shown):
            return self.given.at(self.shown)
        edges = np.linspace(0, len(self.shown), int(count) + 1).astype(int)
        rows = np.random.default_rng(0).integers(edges[:-1], edges[1:])
        return self.given.at(self.shown.take(rows))


class SingleActions(Normal[L]):
    matched = "single actions"

    @cached_property
    def law(self) -> L:
        return self._at_most(np.inf if self.given.affine else PLANNED * self.problem.budget)

    @property
    def samples(self) -> Samples:
        return self.law.samples

    @property
    def names(self) -> list[str]:
        return list(self.problem.model.action_names)

    def errors(self, numbers: Array) -> Array | None:
        actions = self.law.actions(numbers)
        return None if actions is None else (actions - self.samples.actions) / self.problem.spread

    def linearised(self, numbers: Array) -> tuple[Array, Array]:
        (actions, slopes), spread = self.law.linearised(numbers), self.problem.spread
        return (actions - self.samples.actions) / spread, slopes / spread[:, None]

    def log_likelihood(self, numbers: Array) -> tuple[float, int]:
        """The log-likelihood of the actions in their own units, and the number of steps."""
        if (errors := self.errors(numbers)) is None:
            return -np.inf, len(self.samples)
        spread = self.problem.spread
        return normal_log_likelihood(errors * spread, _variances(errors) * spread**2), len(errors)


class PathLikelihood(Normal[L]):
    """The law drives the model from each recorded start, through all that the outside world did.

    That is the output error of system identification. Noise that lasts, and delays, move the
    states that the expert then reacts to, which biases a fit to single actions but not this one.
    """

    matched = "whole paths"
    # Errors last, so the loss counts these as one. Standard errors do not depend on it.
    steps_per_error: ClassVar[float] = 30

    @cached_property
    def law(self) -> L:
        return self._at_most(max(ANCHORS, ANCHORS_PER_TERM * (self.problem.model.n_states + 1)))

    @property
    def names(self) -> list[str]:
        return list(compress(self.problem.model.state_names, self._spread))

    def errors(self, numbers: Array) -> Array | None:
        actions = self.law.actions(numbers)
        return None if actions is None else self._errors(actions[None])[0]

    def linearised(self, numbers: Array) -> tuple[Array, Array]:
        actions, slopes = self.law.linearised(numbers)
        moves = rms(slopes / self.problem.spread[:, None], axis=(0, 1))
        steps = NUDGE / np.where(moves > 0, moves, 1)
        errors = self._errors(np.array([actions, *(actions + np.moveaxis(slopes * steps, 2, 0))]))
        return errors[0], np.moveaxis(errors[1:] - errors[0], 0, 2) / steps

    def _errors(self, actions: Array) -> Array:
        """For each of several laws, which are given by their actions at the anchors."""
        model, recorded = self.problem.model, self._recorded
        coefficients = self._interpolation @ actions

        def act(states: Array) -> Array:
            terms = self._terms(states).reshape(len(actions), -1, coefficients.shape[1])
            return model.actions.nearest((terms @ coefficients).reshape(len(states), -1))

        run = rollout(recorded.vector(len(actions), shaken=True), act, len(recorded.rows))
        errors = model.difference(recorded.as_samples(run.states), self.shown.states)
        moved = np.flatnonzero(self._spread)
        return errors[..., moved] / self._spread[moved]

    def _terms(self, states: Array) -> Array:
        """Beyond the data's box a polynomial means nothing, so there it keeps its last value."""
        unit = self.problem.region[: states.shape[1]].to_unit(states)
        return vandermonde(unit if self._degree == 1 else unit.clip(-1, 1), self._degree)

    @cached_property
    def _degree(self) -> int:
        terms, size = len(self.law.samples) / ANCHORS_PER_TERM, self.problem.model.n_states
        return 1 if self.given.affine else max(highest_degree(size, terms, HIGHEST_DEGREE), 1)

    @cached_property
    def _interpolation(self) -> Array:
        return np.linalg.pinv(self._terms(self.law.samples.states), ROUNDING**0.5)

    @cached_property
    def _recorded(self) -> Recorded:
        return Recorded(self.problem.model, self.shown, self.problem.exogenous, LONGEST_PATH)

    @cached_property
    def _spread(self) -> Array:
        """The spread of each state that is compared, and zero for the others."""
        model = self.problem.model
        own = np.arange(model.n_states) < plain_of(model).n_states
        spread = rms(mean_and_offsets(model, self.problem.samples.states)[1], axis=0)
        return np.asarray(spread * own * ~self.problem.exogenous[: model.n_states])


def _gram(slopes: Array) -> Array:
    return np.tensordot(slopes, slopes, ((0, 1), (0, 1)))


def _variances(errors: Array) -> Array:
    return np.asarray(np.mean(errors**2, axis=0) + SOLVED**2)


def _correlation_time(errors: Array) -> int:
    """In steps: the sum of a correlation over all lags, if it decays as it starts to."""
    spectrum = np.square(np.abs(np.fft.rfft(errors, 2 * len(errors), axis=0))).sum(axis=1)
    covariances = np.fft.irfft(spectrum)
    return max(2 * int(np.argmax(covariances <= covariances[0] / np.e)) - 1, 1)
