"""The ways to undo the usual mistakes in logging, and the faults of a model that resemble them.

A `log` here has its transitions as they were written: no angle is wrapped, and no action clipped.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ioc_gym._runtime import FLOAT32_VALUE, TINY, Array
from ioc_gym.data.checks.transitions import Transitions

MOST_COLUMNS = 32  # Pairs of them are tried.
OTHER_UNIT = 0.15  # A factor nearer to 1 points to a parameter, and not to a unit or a time step.
Conversion = Callable[[Array], Array]  # from logged (rows, columns) to the model's


class Repair(NamedTuple):
    """Another reading of a log. The default is the log as it stands.

    Attributes:
        hint: what to tell the user; None for a rival that is no mistake in logging.
        fitted: whether a number in it was chosen to suit the data.
        drift: what the model's step leaves out, given the transitions.
    """

    hint: str | None = None
    fitted: bool = False
    states: Conversion = np.asarray
    actions: Conversion = np.asarray
    drift: Callable[[Transitions], Array | float] = lambda seen: 0

    def apply(self, log: Transitions) -> Transitions:
        model = log.model
        states, following = (model.wrap(self.states(each)) for each in (log.states, log.following))
        actions = self.actions(log.actions).clip(model.action_low, model.action_high)
        seen = Transitions(model, states, actions, following)
        return dataclasses.replace(seen, following=following - self.drift(seen))


def fixed_repairs(log: Transitions) -> Iterator[Repair]:
    model, names = log.model, log.model.state_names
    yield from (Repair(hint, states=slip) for hint, slip in _slips(names))
    columns = range(min(len(names), MOST_COLUMNS))
    for chosen in (*combinations(columns, 1), *combinations(columns, 2)):
        hint = f"{' and '.join(repr(names[i]) for i in chosen)} may be in degrees, not radians."
        units = np.where(np.isin(range(len(names)), chosen), np.pi / 180, 1)
        yield Repair(hint, states=partial(np.multiply, units))
    amounts = model.actions.amounts(np.array(model.action_names)).tolist()
    yield from (Repair(hint, actions=slip) for hint, slip in _slips(amounts))
    low, high = model.actions.amounts(np.array([model.action_low, model.action_high]))
    middle, reach = (high + low) / 2, (high - low) / 2
    scalable = np.isfinite(reach).all() and not np.allclose([middle, reach - 1], 0)
    if scalable and np.abs(log.actions).max() <= 1:
        hint = "The actions seem to be scaled to [-1, 1]: map them back to the model's bounds."
        yield Repair(hint, actions=lambda logged: middle + reach * logged)


def fitted_repairs(log: Transitions) -> Iterator[Repair]:
    model = log.model
    yield _fit(_time_factor, 1, log)
    if model.actions.amounts(log.actions).size:
        # Clipped actions would not answer to a change of the factor, so it starts where none is.
        limits = np.maximum(np.abs(model.action_low), np.abs(model.action_high))
        yield _fit(_action_factor, min(1, *(limits / (np.abs(log.actions).max(0) + TINY))), log)
    # Errors may follow one state, as those of a wrong gravity or friction do. Under feedback the
    # actions follow the states too, and would otherwise take the blame.
    yield from (Repair(fitted=True, drift=partial(_wrong_term, i)) for i in range(model.n_states))


def _slips(names: Sequence[str]) -> Iterator[tuple[str, Conversion]]:
    """Two of these columns swapped, or one with the opposite sign."""
    for i, j in combinations(range(min(len(names), MOST_COLUMNS)), 2):
        order = np.arange(len(names))
        order[[i, j]] = j, i
        swap = partial(np.take, indices=order, axis=1)
        yield f"The columns {names[i]!r} and {names[j]!r} seem swapped.", swap
    for name, signs in zip(names, 1 - 2 * np.eye(len(names)), strict=True):
        flip = partial(np.multiply, signs)
        yield f"{name!r} seems to have the opposite sign to the model's.", flip


def _action_factor(factor: float) -> Repair:
    # No log can tell a wrong unit from a wrong gain, so the hint names both.
    hint = (
        f"The actions have {factor:.2g} times their effect in the model: check their unit, and "
        "the model's gain or mass."
    )
    is_far = abs(factor - 1) > OTHER_UNIT
    return Repair(hint if is_far else None, fitted=True, actions=partial(np.multiply, factor))


def _wrong_term(column: int, seen: Transitions) -> Array:
    """The part of the errors that is a line in this state. Its intercept may be a load."""
    line = np.c_[np.ones(len(seen)), seen.states[:, column]]
    return line @ np.linalg.lstsq(line, seen.errors, rcond=None)[0]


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
    is_far = factor > 0 and abs(factor - 1) > OTHER_UNIT
    return Repair(hint if is_far else None, fitted=True, drift=drift)


def _fit(family: Callable[[float], Repair], factor: float, log: Transitions) -> Repair:
    """The family's member with the least absolute errors, which resets among the rows sway little.

    The search starts from this `factor`.
    """

    def misfit(factor: float) -> float:
        return np.log(np.abs(family(factor).apply(log).errors).mean(axis=0) + log.rounding).sum()

    return family(optimize.minimize_scalar(misfit, (factor / 2, factor), tol=FLOAT32_VALUE).x)
