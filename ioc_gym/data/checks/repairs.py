"""The ways to undo the usual mistakes in logging, and the faults of a model that resemble them."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ioc_gym._runtime import TINY, Array
from ioc_gym.data.checks.structure import MOST_TERMS
from ioc_gym.data.checks.transitions import Transitions
from ioc_gym.problem.model import Model
from ioc_gym.wsos.basis import Polynomial, Region, highest_degree

MOST_COLUMNS = 32  # Pairs of them are tried.
OTHER_UNIT = 0.15  # A factor nearer to 1 points to a parameter, and not to a unit or a time step.
ITERATIONS = 8
NUDGE = 1e-3  # of a factor; wide enough for a step in float32


@dataclasses.dataclass(frozen=True)
class Logged:
    """Transitions as they were written: no angle is wrapped yet, and no action clipped."""

    states: Array
    actions: Array
    following: Array

    @classmethod
    def of(cls, seen: Transitions) -> Logged:
        return cls(seen.states, seen.actions, seen.following)

    def __len__(self) -> int:
        return len(self.states)

    def take(self, rows: Array) -> Logged:
        return Logged(*(values[rows] for values in vars(self).values()))

    def thinned(self, most: int) -> Logged:
        """Rows at random, since a stride could hit the same step of every episode."""
        return self.take(np.random.default_rng(0).permutation(len(self))[:most])


@dataclasses.dataclass(frozen=True)
class Repair:
    """Another reading of a log. The default is the log as it stands.

    Attributes:
        hint: what to tell the user; None for a rival that is no mistake in logging.
        fitted: whether a number in it was chosen to suit the data.
        order, units: the logged column that holds each state, and the factor to the model's unit.
        actions: those that were really taken.
        drift: what the model's step leaves out, given the transitions.
    """

    hint: str | None = None
    fitted: bool = False
    order: Array | slice = dataclasses.field(default_factory=lambda: slice(None))
    units: Array | float = 1.0
    actions: Callable[[Logged], Array] = lambda log: log.actions
    drift: Callable[[Transitions], Array] | None = None

    def apply(self, model: Model, log: Logged) -> Transitions:
        states, following = (
            model.wrap(each[:, self.order] * self.units) for each in (log.states, log.following)
        )
        actions = np.clip(self.actions(log), model.action_low, model.action_high)
        seen = Transitions(model, states, actions, following)
        if self.drift is None:
            return seen
        return dataclasses.replace(seen, following=following - self.drift(seen))

    def as_logged(self, errors: Array) -> Array:
        """In the log's own columns and units, so that shrinking the states gains nothing."""
        logged = np.empty_like(errors)
        logged[..., self.order] = errors / np.abs(self.units)
        return logged


def fixed_repairs(model: Model, log: Logged) -> Iterator[Repair]:
    yield from _state_repairs(model)
    yield from _action_repairs(tuple(model.actions.amounts(np.array(model.action_names)).tolist()))
    low, high = model.actions.amounts(np.array([model.action_low, model.action_high]))
    middle, reach = high + low, high - low
    scalable = np.isfinite(reach).all() and not np.allclose([middle, reach - 2], 0)
    if scalable and np.abs(log.actions).max() <= 1:
        yield Repair(
            "The actions seem to be scaled to [-1, 1]: map them back to the model's bounds.",
            actions=lambda s: (middle + reach * s.actions) / 2,
        )


def fitted_repairs(model: Model, log: Logged) -> Iterator[Repair]:
    # Clipped actions would not answer to a change of the factor, so it starts where none is.
    limits = np.maximum(np.abs(model.action_low), np.abs(model.action_high))
    within = min(1, *(limits / (np.abs(log.actions).max(axis=0) + TINY)))
    seen = Repair().apply(model, log)
    yield _fit(_time_factor, 1, model, log)
    if model.actions.amounts(log.actions).size:
        yield _fit(_action_factor, within, model, log)
        yield _fit(partial(_action_offset, log.actions.mean(axis=0)), 1, model, log)
        yield _action_noise(seen)
    yield from _wrong_terms(seen)


def _state_repairs(model: Model) -> Iterator[Repair]:
    names, columns = model.state_names, np.arange(model.n_states)
    for hint, order in _swaps(names):
        yield Repair(hint, order=order)
    for hint, signs in _signs(names):
        yield Repair(hint, units=signs)
    for count in (1, 2):
        for chosen in itertools.combinations(columns[:MOST_COLUMNS], count):
            yield Repair(
                f"{' and '.join(repr(names[i]) for i in chosen)} may be in degrees, not radians.",
                units=np.where(np.isin(columns, chosen), np.pi / 180, 1),
            )


def _action_repairs(names: tuple[str, ...]) -> Iterator[Repair]:
    for hint, order in _swaps(names):
        yield Repair(hint, actions=partial(_reordered, order))
    for hint, signs in _signs(names):
        yield Repair(hint, actions=partial(_scaled, signs))


def _swaps(names: tuple[str, ...]) -> Iterator[tuple[str, Array]]:
    for i, j in itertools.combinations(range(min(len(names), MOST_COLUMNS)), 2):
        order = np.arange(len(names))
        order[[i, j]] = j, i
        yield f"The columns {names[i]!r} and {names[j]!r} seem swapped.", order


def _signs(names: tuple[str, ...]) -> Iterator[tuple[str, Array]]:
    for name, signs in zip(names, 1 - 2 * np.eye(len(names)), strict=True):
        yield f"{name!r} seems to have the opposite sign to the model's.", signs


def _reordered(order: Array, log: Logged) -> Array:
    return log.actions[:, order]


def _scaled(factors: Array | float, log: Logged) -> Array:
    return log.actions * factors


def _action_factor(factor: float) -> Repair:
    # No log can tell a wrong unit from a wrong gain, so the hint names both.
    hint = (
        f"The actions have {factor:.2g} times their effect in the model: check their unit, and "
        "the model's gain or mass."
    )
    return Repair(_if_far(factor, hint), fitted=True, actions=partial(_scaled, factor))


def _action_offset(offset: Array, share: float) -> Repair:
    """It has no hint, since a load that the model lacks looks just the same."""
    return Repair(fitted=True, actions=lambda log: log.actions - share * offset)


def _action_noise(seen: Transitions) -> Repair:
    """Noise in the log of an action passes for a weaker effect. The state predicts the rest."""
    box = Region.around(seen.states)
    degree = highest_degree(seen.model.n_states, min(len(seen) / 8, MOST_TERMS), limit=3)
    intended = Polynomial.fit(seen.states, seen.actions, box, degree)
    return Repair(fitted=True, actions=lambda log: intended(seen.model.wrap(log.states)))


def _time_factor(factor: float) -> Repair:
    def drift(seen: Transitions) -> Array:
        """Newton's interpolation through two of the model's steps, with the action held.

        A state's share of the second-order term is 0 under Euler's method, 1/2 under an exact
        one and 1 under a semi-implicit one. The method is unknown, so the share is fitted.
        """
        model = seen.model
        once = model.step(seen.states, seen.actions)
        first = model.difference(once, seen.states)
        second = model.difference(model.step(once, seen.actions), once)
        linear, bend = (factor - 1) * first, factor * (factor - 1) * (second - first)
        shares = ((seen.errors - linear) * bend).sum(axis=0) / (np.square(bend).sum(axis=0) + TINY)
        return linear + shares.clip(0, 1) * bend

    hint = f"The states change {factor:.2g} times as fast as the model's: check the time step."
    return Repair(_if_far(factor, hint) if factor > 0 else None, fitted=True, drift=drift)


def _if_far(factor: float, hint: str) -> str | None:
    return hint if abs(factor - 1) > OTHER_UNIT else None


def _fit(family: Callable[[float], Repair], factor: float, model: Model, log: Logged) -> Repair:
    """Gauss-Newton steps under Cauchy's weights, which resets among the rows do not sway."""
    for _ in range(ITERATIONS):
        nudge = NUDGE * factor or NUDGE
        seen, nudged = (family(each).apply(model, log) for each in (factor, factor + nudge))
        slopes = (nudged.errors - seen.errors) / nudge
        usual = 3 * np.median(np.abs(seen.errors), axis=0) + seen.rounding
        weighted = slopes / (usual**2 + seen.errors**2)
        factor -= float(np.vdot(weighted, seen.errors) / (np.vdot(weighted, slopes) + TINY))
    return family(factor)


def _wrong_terms(seen: Transitions) -> Iterator[Repair]:
    """Errors that follow one state, as those of a wrong gravity or friction do.

    Under feedback the actions follow the states too, and would otherwise take the blame.
    """

    def design(column: int, each: Transitions) -> Array:
        return np.c_[np.ones(len(each)), each.states[:, column]]

    def drift(column: int, slopes: Array, each: Transitions) -> Array:
        return design(column, each) @ slopes

    for column in range(seen.model.n_states):
        slopes = np.linalg.lstsq(design(column, seen), seen.errors, rcond=None)[0]
        yield Repair(fitted=True, drift=partial(drift, column, slopes))
