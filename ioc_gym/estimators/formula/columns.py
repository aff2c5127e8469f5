"""The states and actions as a formula sees them."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.formula.walls import effective_actions
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.expressions import Expression
from ioc_gym.problem.kernel import mean_and_offsets

ONE = -1  # the last column, which is always 1
Sum = tuple[tuple[int, float], ...]  # columns with their slopes, of which the first is 1
Quantity = tuple[Sum, ...]  # one sum, or the length of a vector of several

MARGIN = 0.15  # of a quantity's demonstrated range, by which a knot may lie outside it
LEAST_SPREAD = 1 / 16  # of a column's range, since an expert may idle at its goal


class Columns:
    """The states, the actions, any features of the user's, and `ONE`, on the first axis of arrays.

    Attributes:
        texts: the expression of each, which is its name unless it is an angle, or an action
            that can be wasted.
        given: the columns of the user's features.
        shown: the values in the demonstrations, indexed (column, step).
        exogenous: whether no action moves it. Features count as such, lest they set paths apart.
        reach: gives the least and the most that a knot of a quantity may be.
        mean_and_spread: gives those of a sum, with at least a part of its first column's spread.
        looseness: gives a quantity's variance over that of its parts, which is 0 if they cancel,
            and 1 if they are unrelated.
    """

    def __init__(self, problem: Problem) -> None:
        model, states, actions = problem.model, problem.subsample.states, problem.subsample.actions
        texts = [*model.state_names, *effective_actions(model, states, actions)]
        means = mean_and_offsets(model, states)[0]
        for index in model.periodic:
            texts[index] = _angle(texts[index], means[index], (model.high - model.low)[index])
        self._expressions = {
            index: Expression(text, model.state_names, model.action_names)
            for index, text in enumerate(texts)
            if text != model.names[index]
        }
        self._features = None if problem.generic_features else problem.template.features
        self.model, self.texts = model, (*texts, *(self._features or ()), "1")
        self.given = range(len(texts), len(self.texts) - 1)
        self.exogenous = np.r_[problem.exogenous, np.ones(len(self.given) + 1, bool)]
        self.controlled: list[int] = np.flatnonzero(~self.exogenous).tolist()
        self.is_action = np.isin(range(len(self.texts)), range(model.n_states, len(texts)))

        self.shown = shown = self.values(states, actions)
        self.is_switch = np.asarray(np.isin(shown, (0, 1)).all(axis=1))
        self.varies = np.ptp(shown, axis=1) > np.finfo(np.float32).eps * np.abs(shown[:, 0])
        self.mean, self.covariance = shown.mean(axis=1), np.cov(shown, bias=True)
        spread = np.maximum(shown.std(axis=1), LEAST_SPREAD * np.ptp(shown, axis=1))
        self.spread = np.r_[np.where(self.varies, spread, 1)[:ONE], 0]
        self.reach = functools.cache(self._reach)
        self.mean_and_spread = functools.cache(self._mean_and_spread)
        self.looseness = functools.cache(self._looseness)

    def values(self, states: Array, actions: Array) -> Array:
        """Of all columns, from states and actions that have their coordinates last."""
        rows = [*np.moveaxis(states, -1, 0), *np.moveaxis(actions, -1, 0)]
        for index, expression in self._expressions.items():
            rows[index] = expression(states, actions)
        if self._features is not None:
            with np.errstate(all="ignore"):
                rows.extend(np.moveaxis(np.nan_to_num(self._features(states, actions)), -1, 0))
        return np.array([*rows, np.ones(states.shape[:-1])])

    def is_feedback(self, used: Sequence[int]) -> bool:
        """Whether these columns include both an action and a state that actions move."""
        return len({self.is_action[column] for column in used if not self.exogenous[column]}) > 1

    def _mean_and_spread(self, parts: Sum) -> tuple[float, float]:
        mean = sum(slope * self.mean[column] for column, slope in parts)
        least = LEAST_SPREAD * self.spread[parts[0][0]]
        return float(mean), math.sqrt(max(self._variance(parts), least**2))

    def _looseness(self, quantity: Quantity) -> float:
        apart = sum(self._variance((part,)) for parts in quantity for part in parts)
        return sum(map(self._variance, quantity)) / apart if apart else 1.0

    def _variance(self, parts: Sum) -> float:
        pairs = itertools.product(parts, repeat=2)
        return sum(slope * by * self.covariance[one, other] for (one, slope), (other, by) in pairs)

    def _reach(self, quantity: Quantity) -> tuple[float, float]:
        values = measure(quantity, self.shown)
        low, high = float(values.min()), float(values.max())
        margin = MARGIN * (high - low) or 1.0
        return 0.0 if len(quantity) > 1 else low - margin, high + margin


class ByColumn(Protocol):
    def __getitem__(self, column: int, /) -> Array: ...


def measure(quantity: Quantity, values: ByColumn) -> Array:
    """The quantity at these values of the columns."""
    sums = [sum(slope * values[column] for column, slope in parts) for parts in quantity]
    return np.asarray(sums[0] if len(sums) == 1 else np.sqrt(sum(each**2 for each in sums)))


def _angle(name: str, mean: float, period: float) -> str:
    """The angle within half a turn of the quarter turn that is nearest to its mean."""
    quarters = round(4 * mean / period)
    if np.isclose(period, 2 * np.pi):
        shift = ("", " - pi/2", " - pi", " + pi/2")[quarters % 4]
        return f"wrap({name}{shift})"
    return f"(({name} - {period * (quarters - 2) / 4:g}) % {period:g} - {period / 2:g})"
