"""What every estimator is given, and what it gives back."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.riccati import LinearQuadratic
from ioc_gym.control.table import TablePolicy, needs_table
from ioc_gym.cost import Cost
from ioc_gym.data.container.samples import Samples
from ioc_gym.model import Model
from ioc_gym.wsos.basis import Region

PADDING = 0.05
ENOUGH_FOR_A_SCALE = 20_000


@dataclasses.dataclass(frozen=True)
class Problem:
    blank: Cost  # the model, features and discount; its weights are zero
    samples: Samples
    nonnegative: Array  # a flag a feature
    rng: np.random.Generator
    degrees: tuple[int, int] | None = None
    given_region: Region | None = None

    @property
    def model(self) -> Model:
        return self.blank.model

    @cached_property
    def region(self) -> Region:
        """The box of states and actions on which the cost is to hold."""
        return self.given_region or data_region(self.samples, self.model)

    @cached_property
    def glimpse(self) -> Samples:
        """A uniform subsample that is large enough for summary statistics."""
        return self.samples.take(self.uniform_rows(ENOUGH_FOR_A_SCALE))

    @cached_property
    def spread(self) -> Array:
        """The size of each action coordinate, against which errors are measured."""
        spread = self.glimpse.actions.std(axis=0)
        radius = self.region.radius[self.model.n_states :]
        return np.where(spread > 1e-6 * radius, spread, radius)

    @cached_property
    def scales(self) -> Array:
        """Weight times scale is a feature's importance, which does not depend on its units."""
        values = self.blank.features(self.glimpse.states, self.glimpse.actions)
        spread, size = values.std(axis=0), np.abs(values).mean(axis=0)
        return np.where(spread > 1e-9 * size, spread, np.where(size > 0, size, 1))

    @cached_property
    def penalties(self) -> Array:
        """Which features are never negative, in the data or elsewhere in the region."""
        n, region, seen = self.model.n_states, self.region, self.glimpse
        z = np.random.default_rng(0).uniform(region.low, region.high, (256, len(region.low)))
        x, a = np.vstack([seen.states, z[:, :n]]), np.vstack([seen.actions, z[:, n:]])
        with np.errstate(all="ignore"):
            return np.sum(self.blank.features(x, a) < 0, axis=0) == 0

    @cached_property
    def linear_quadratic(self) -> LinearQuadratic | None:
        """The closed form, if the system has one and no demonstrated action meets a bound."""
        return None if self.saturation else LinearQuadratic.detect(self.blank, self.region)

    @cached_property
    def needs_table(self) -> bool:
        return needs_table(self.blank, self.glimpse.states)

    @cached_property
    def saturation(self) -> float:
        """The share of demonstrated actions that sit on a bound."""
        return float(np.mean(self.room(self.glimpse.actions) < 1e-6 * self.spread))

    def room(self, actions: Array) -> Array:
        """The distance to the nearer bound."""
        return np.minimum(actions - self.model.action_low, self.model.action_high - actions)

    def importance(self, weights: Array) -> Array:
        scaled = weights * self.scales
        return scaled / np.linalg.norm(scaled)

    def on(self, rows: Array) -> Problem:
        return dataclasses.replace(self, samples=self.samples.take(rows))

    def uniform_rows(self, count: int) -> Array:
        if count >= len(self.samples):
            return np.arange(len(self.samples))
        return np.sort(self.rng.choice(len(self.samples), count, replace=False))

    def telling_rows(self, count: int) -> Array:
        """A subsample that favours unusual states, since long episodes idle at their goal.

        The choice ignores the actions, and so brings no bias.
        """
        rows = self.uniform_rows(max(ENOUGH_FOR_A_SCALE, count))
        if count >= len(rows):
            return rows
        unit = self.region[: self.model.n_states].to_unit(self.samples.states[rows])
        odds = np.linalg.norm(unit - np.median(unit, axis=0), axis=1) + 1e-3
        return np.sort(self.rng.choice(rows, count, replace=False, p=odds / odds.sum()))


@dataclasses.dataclass(frozen=True)
class Estimate:
    """What an estimator, a function `(problem, start=None) -> Estimate`, returns.

    `start` is its own estimate on similar data, from which it may resume.
    """

    method: str
    weights: Array
    suboptimality: float  # NaN unless the estimator's objective is just that
    description: str
    value: Callable[[Array], Array] | None = None  # on the scale of these weights
    degrees: tuple[int, int] | None = None
    warnings: tuple[str, ...] = ()
    table: TablePolicy | None = None


def data_region(samples: Samples, model: Model, padding: float = PADDING) -> Region:
    """The padded bounding box, cut to the spaces but never so as to leave data outside."""
    low = np.r_[samples.states.min(axis=0), samples.actions.min(axis=0)]
    high = np.r_[samples.states.max(axis=0), samples.actions.max(axis=0)]
    region = Region.between(low, high, padding)
    return region.within(np.minimum(model.low, low), np.maximum(model.high, high))
