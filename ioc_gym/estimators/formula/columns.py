"""The states and actions as a formula sees them."""

from __future__ import annotations

import dataclasses
import itertools
import math
from functools import cached_property

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.formula.walls import effective_actions
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.expressions import Expression
from ioc_gym.problem.features import Features
from ioc_gym.problem.kernel import mean_and_offsets
from ioc_gym.problem.model import Model

ONE = -1  # the column that is always 1
Sum = tuple[tuple[int, float], ...]  # columns with their slopes, of which the first is 1
Quantity = tuple[Sum, ...]  # one sum, or the length of a vector of several

MARGIN = 0.15  # of a quantity's demonstrated range, by which a knot may lie outside it
LEAST_SPREAD = 1 / 16  # of a column's range, since an expert may idle at its goal


@dataclasses.dataclass(frozen=True)
class Columns:
    """The states, the actions, and any `features` of the user's. Arrays have them on the last axis.

    Attributes:
        texts: the expression of each, which is its name unless it is an angle, or an action
            that can be wasted.
        shown: their values in the demonstrations.
        exogenous: whether no action moves it. Features count as such, lest they set paths apart.
    """

    model: Model
    texts: tuple[str, ...]
    shown: Array
    exogenous: Array
    features: Features | None = None

    @classmethod
    def of(cls, problem: Problem) -> Columns:
        model, subsample = problem.model, problem.subsample
        texts = [*model.state_names, *effective_actions(model, subsample.states, subsample.actions)]
        means = mean_and_offsets(model, subsample.states)[0]
        for index in model.periodic:
            texts[index] = _angle(texts[index], means[index], (model.high - model.low)[index])
        features = None if problem.generic_features else problem.template.features
        exogenous = np.r_[problem.exogenous, np.ones(len(features or ()), bool)]
        blank = cls(model, (*texts, *(features or ())), np.empty(0), exogenous, features)
        return dataclasses.replace(blank, shown=blank.values(subsample.states, subsample.actions))

    def values(self, states: Array, actions: Array) -> Array:
        values = np.concatenate([states, actions], axis=-1)
        for index, expression in self._expressions.items():
            values[..., index] = expression(states, actions)
        if self.features is None:
            return values
        with np.errstate(all="ignore"):
            return np.concatenate([values, np.nan_to_num(self.features(states, actions))], axis=-1)

    @property
    def given(self) -> range:
        """The columns of the `features`."""
        return range(len(self.model.names), len(self.texts))

    @cached_property
    def _expressions(self) -> dict[int, Expression]:
        model = self.model
        return {
            index: Expression(text, model.state_names, model.action_names)
            for index, text in enumerate(self.texts[: self.given.start])
            if text != model.names[index]
        }

    def measure(self, quantity: Quantity, values: Array | None = None) -> Array:
        """At these values of the columns, or by default in the demonstrations."""
        rows = self._padded if values is None else _with_one(values)
        sums = [sum(slope * rows[column] for column, slope in parts) for parts in quantity]
        return np.asarray(sums[0] if len(sums) == 1 else np.linalg.norm(np.array(sums), axis=0))

    def reach(self, quantity: Quantity) -> tuple[float, float]:
        """The least and the most that a knot of this quantity may be."""
        values = self.measure(quantity)
        low, high = float(values.min()), float(values.max())
        margin = MARGIN * (high - low) or 1.0
        return 0.0 if len(quantity) > 1 else low - margin, high + margin

    def mean_and_spread(self, parts: Sum) -> tuple[float, float]:
        """Of a sum. Its spread counts as at least a part of its first column's."""
        mean = sum(slope * self.mean[column] for column, slope in parts)
        least = LEAST_SPREAD * self.spread[parts[0][0]]
        return float(mean), math.sqrt(max(self._variance(parts), least**2))

    def looseness(self, quantity: Quantity) -> float:
        """Its variance over that of its parts: 0 if they cancel, and 1 if they are unrelated."""
        apart = sum(self._variance((part,)) for parts in quantity for part in parts)
        return sum(map(self._variance, quantity)) / apart if apart else 1.0

    def _variance(self, parts: Sum) -> float:
        pairs = itertools.product(parts, repeat=2)
        return sum(slope * by * self.covariance[one, other] for (one, slope), (other, by) in pairs)

    @cached_property
    def covariance(self) -> Array:
        """With a last row and column for `ONE`."""
        return np.cov(self._padded, bias=True)

    @cached_property
    def _padded(self) -> Array:
        return _with_one(self.shown)

    @cached_property
    def controlled(self) -> list[int]:
        return np.flatnonzero(~self.exogenous).tolist()

    @cached_property
    def spread(self) -> Array:
        spread = np.maximum(self.shown.std(axis=0), LEAST_SPREAD * np.ptp(self.shown, axis=0))
        return np.where(self.varies, spread, 1)

    @cached_property
    def mean(self) -> Array:
        return self.shown.mean(axis=0)

    @cached_property
    def size(self) -> Array:
        return np.hypot(self.mean, self.spread)

    @cached_property
    def varies(self) -> Array:
        return np.ptp(self.shown, axis=0) > np.finfo(np.float32).eps * np.abs(self.shown[0])

    def is_action(self, column: int) -> bool:
        return column >= self.model.n_states

    def is_switch(self, column: int) -> bool:
        return bool(self._switches[column])

    @cached_property
    def _switches(self) -> Array:
        return np.asarray(np.isin(self.shown, (0, 1)).all(axis=0))

    def is_whole(self, column: int) -> bool:
        return not np.any(self.shown[:, column] % 1)


def _with_one(values: Array) -> Array:
    """A row for each column, and a last one for `ONE`."""
    return np.ascontiguousarray(np.c_[values, np.ones(len(values))].T)


def _angle(name: str, mean: float, period: float) -> str:
    """The angle within half a turn of the quarter turn that is nearest to its mean."""
    quarters = round(4 * mean / period)
    if np.isclose(period, 2 * np.pi):
        shift = ("", " - pi/2", " - pi", " + pi/2")[quarters % 4]
        return f"wrap({name}{shift})"
    return f"(({name} - {period * (quarters - 2) / 4:g}) % {period:g} - {period / 2:g})"
