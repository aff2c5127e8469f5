"""What every estimator is given, and what it gives back."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ioc_gym._runtime import FLOAT32_VALUE, TINY, Array
from ioc_gym.control.riccati import LinearQuadratic
from ioc_gym.control.table import needs_table
from ioc_gym.data.checks.agreement import Finding
from ioc_gym.data.checks.structure import FEWEST_SAMPLES, distinct_rows
from ioc_gym.data.checks.transitions import Transitions
from ioc_gym.data.in_model.exogenous import exogenous_columns
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.estimators.aims import Aim
from ioc_gym.estimators.question import Question
from ioc_gym.estimators.tolerances import ROUNDING
from ioc_gym.problem.cost import Cost, altered, template_of
from ioc_gym.problem.features import Definition
from ioc_gym.problem.model import Model
from ioc_gym.wsos.basis import Region

PADDING = 0.05  # of the data's box, on each side, so that no sample lies on its edge
ENOUGH_FOR_A_SCALE = 20_000  # samples; a spread is then known to half a percent
PROBES = 256  # points at which a feature's sign is checked, or a contact is looked for
PAUSED = 0.25  # of the states, each counted by its squared distance from the usual one
IDLE_ODDS = 1e-3  # of drawing a sample at the very centre, against one at the box's edge


@dataclasses.dataclass(frozen=True)
class Problem:
    """Demonstrations in the model's coordinates, with the user's choices.

    Attributes:
        template: the model, the features and the discount, as a cost whose weights are zero.
        nonnegative: for each feature, whether its weight must be at least zero.
        refine: whether to improve on an estimator's own weights; None does so where it helps.
        transitions: some steps whose next state is known, against which the model was checked.
        generic_features: whether the features come from the recipe, and not from the user.
        first_guess: weights from which refinement may start, if they fit better than an estimate.
        budget: the user's factor on all limits to the work.
        occupancy: the time spent in each state of a finite system, if that is all that is known.
    """

    template: Cost
    samples: Samples
    nonnegative: Array
    rng: np.random.Generator
    degrees: tuple[int, int] | None = None
    given_region: Region | None = None
    refine: bool | None = None
    transitions: Transitions | None = None
    generic_features: bool = False
    first_guess: Array | None = None
    budget: float = 1.0
    occupancy: Array | None = None
    question: Question = dataclasses.field(default_factory=Question)

    @property
    def model(self) -> Model:
        return self.template.model

    @cached_property
    def region(self) -> Region:
        """The box of states and actions on which the cost is to hold."""
        return self.given_region or data_region(self.samples, self.model)

    @cached_property
    def subsample(self) -> Samples:
        """A uniform subsample that is large enough for summary statistics."""
        return self.uniform_samples(ENOUGH_FOR_A_SCALE)

    @cached_property
    def exogenous(self) -> Array:
        """For each state and action, whether no action moves it."""
        return exogenous_columns(self.model, self.samples)

    @cached_property
    def arrives(self) -> bool:
        """Whether the expert ends some of its episodes on purpose."""
        return bool(self.samples.arrivals(self.model).any())

    @cached_property
    def spread(self) -> Array:
        """The size of each action coordinate, against which errors are measured."""
        spread = self.subsample.actions.std(axis=0)
        radius = self.region.radius[self.model.n_states :]
        return np.where(spread > FLOAT32_VALUE * radius, spread, radius)

    @cached_property
    def scales(self) -> Array:
        """The spread of each feature over the data, or its size if it is constant there."""
        values = self.template.features(self.subsample.states, self.subsample.actions, True)
        spread, size = values.std(axis=0), np.abs(values).mean(axis=0)
        return np.where(spread > ROUNDING * size, spread, np.where(size > 0, size, 1))

    @cached_property
    def penalties(self) -> Array:
        """Which features are never negative, in the data or elsewhere in the region."""
        n, region, seen = self.model.n_states, self.region, self.subsample
        z = np.random.default_rng(0).uniform(region.low, region.high, (PROBES, len(region.low)))
        x, a = np.vstack([seen.states, z[:, :n]]), np.vstack([seen.actions, z[:, n:]])
        with np.errstate(all="ignore"):
            return np.sum(self.template.features(x, a, True) < 0, axis=0) == 0

    @cached_property
    def linear_quadratic(self) -> LinearQuadratic | None:
        """The closed form, if the system has one and no demonstrated action meets a bound."""
        return None if self.saturation else LinearQuadratic.detect(self.template, self.region)

    @cached_property
    def needs_table(self) -> bool:
        return needs_table(self.template, self.subsample.states)

    @cached_property
    def needs_sampling(self) -> bool:
        """Whether derivatives are no use: they mislead at contacts, and through a simulator they
        are too slow to spend on generic features, which will not hold the expert's exact cost."""
        traits, states = self.model.traits, self.subsample.states
        if self.template.horizon and not self.model.lacks_for_slopes:
            # Only a planner with derivatives can repeat such an expert.
            return False
        if traits.slow and self.generic_features:
            return True
        return not self.model.has_derivatives(states[:: len(states) // PROBES + 1])

    @cached_property
    def saturation(self) -> float:
        """The share of demonstrated actions that sit on a bound."""
        return float(np.mean(self.on_bound(self.subsample.actions)))

    @cached_property
    def in_bursts(self) -> bool:
        """Whether the expert often takes one and the same action far from its usual state, as one
        does that pauses or whose log is rounded. Its rarer moves are then no outliers."""
        seen = self.subsample
        rows = distinct_rows(seen.states)
        squares = self._from_the_usual(seen.states)[rows] ** 2
        inside = ~self.on_bound(seen.actions[rows])
        for column, free in zip(seen.actions[rows].T, inside.T, strict=True):
            which = np.unique(column[free], return_inverse=True)[1]
            shares = np.bincount(which, squares[free]) / (squares.sum() + TINY)
            often = np.bincount(which) > FEWEST_SAMPLES
            if len(shares) > 1 and np.any(often & (shares > PAUSED)):
                return True
        return False

    def on_bound(self, actions: Array) -> Array:
        return self.room(actions) < FLOAT32_VALUE * self.spread

    def room(self, actions: Array) -> Array:
        """The distance to the nearer bound."""
        return np.minimum(actions - self.model.action_low, self.model.action_high - actions)

    def importance(self, weights: Array) -> Array:
        """Weights times their features' spreads, with unit norm, which no unit affects."""
        scaled = weights * self.scales
        return scaled / np.linalg.norm(scaled)

    def weights(self, importance: Array) -> Array:
        """The weights, with unit norm, that have these importances."""
        weights = importance / self.scales
        return weights / np.linalg.norm(weights)

    def supposing(self, samples: Samples, model: Model | None = None, **changes: object) -> Problem:
        """The problem on a few of its samples, with another model, discount or horizon."""
        template = altered(self.template.with_model(model or self.model), **changes)
        return replace(self, template=template, samples=samples, given_region=self.region)

    def with_positive_penalties(self) -> Problem:
        return replace(self, nonnegative=self.nonnegative | self.penalties)

    def with_features(self, added: Mapping[str, str]) -> Problem:
        """The problem with further features after its own, in a cost that has no horizon."""
        return self.in_features({**self.template.features, **added}) if added else self

    def in_features(self, features: Mapping[str, Definition]) -> Problem:
        """The problem with these features in place of its own, in a cost that has no horizon."""
        template = template_of(self.model, features, self.template.discount, None, None)
        template = altered(template, coordinate_sizes=self.template.coordinate_sizes)
        signs = dict(zip(self.template.features, self.nonnegative, strict=True))
        nonnegative = np.array([signs.get(name, False) for name in features])
        return dataclasses.replace(self, template=template, nonnegative=nonnegative)

    def uniform_samples(self, count: int) -> Samples:
        rows = np.arange(len(self.samples))
        if count < len(rows):
            rows = np.sort(self.rng.choice(len(rows), count, replace=False))
        return self.samples.take(rows)

    def varied_samples(self, count: int) -> Samples:
        """A subsample that favours unusual states, since long episodes idle at their goal.

        The choice ignores the actions, and so brings no bias.
        """
        pool = self.uniform_samples(max(ENOUGH_FOR_A_SCALE, count))
        if count >= len(pool):
            return pool
        odds = self._from_the_usual(pool.states) + IDLE_ODDS
        return pool.take(np.sort(self.rng.choice(len(pool), count, False, odds / odds.sum())))

    def _from_the_usual(self, states: Array) -> Array:
        """Each one's distance from their median, in the region's units."""
        unit = self.region[: self.model.n_states].to_unit(states)
        return np.asarray(np.linalg.norm(unit - np.median(unit, axis=0), axis=1))


@dataclasses.dataclass(frozen=True)
class Estimate:
    """Weights with unit norm, and what their estimator learnt on the way."""

    weights: Array
    description: str
    suboptimality: float = np.nan  # NaN unless the estimator's objective is just that
    value: Callable[[Array], Array] | None = None  # on the scale of these weights
    findings: tuple[Finding, ...] = ()
    aims: tuple[Aim, ...] = ()
    fast: Model | None = None  # on which it was sought, if that may be a learnt one


def data_region(samples: Samples, model: Model) -> Region:
    """The padded bounding box, cut to the spaces but never so as to leave data outside."""
    low = np.r_[samples.states.min(axis=0), samples.actions.min(axis=0)]
    high = np.r_[samples.states.max(axis=0), samples.actions.max(axis=0)]
    region = Region.between(low, high, PADDING)
    return region.within(np.minimum(model.low, low), np.maximum(model.high, high))
