"""Check demonstrations against the kernel of a finite system."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.checks.agreement import DISAGREES, MANY_ODD, Finding
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.errors import InputError
from ioc_gym.problem.finite import FiniteSystem


def follow_table(
    samples: Samples, following: Array, system: FiniteSystem
) -> tuple[Samples, list[Finding]]:
    """The samples in episodes, without any steps in terminal states, where nothing is chosen."""
    x, a, count = samples.states, samples.actions, len(samples)
    if (forbidden := ~system.offered.ravel()[system.rows(x, a)]).any():
        row = forbidden.argmax()
        raise InputError(
            f"{forbidden.sum()} of {count} steps take an action that is not allowed, such as "
            f"action {a[row, 0]:g} in state {x[row, 0]:g}. Correct allowed=, or the data."
        )
    if unmarked := np.isnan(following).all():
        following[:-1] = x[1:]
    rows = np.flatnonzero(np.isfinite(following[:, 0]) & ~system.is_terminal(x))
    may_end = ~samples.linked[rows] & (not unmarked)
    readings = following[rows], system.arrival(following[rows], may_end)
    impossible = rows[system.probability(x[rows], a[rows], np.array(readings)).sum(axis=0) == 0]
    findings: list[Finding] = []
    # Unmarked rows are episodes end to end if most can follow each other, and else independent.
    successive = len(impossible) <= count / 2
    if (unmarked or samples.episodes[-1] == 0) and (successive or not samples.linked.any()):
        samples = samples.split(successive & _links(count, impossible, system.horizon))
    elif len(impossible):
        row, many = impossible[0], len(impossible) > MANY_ODD * len(rows)
        text = (
            f"{DISAGREES}: {len(impossible)} of {count} steps cannot happen, such as from state "
            f"{x[row, 0]:g} to {following[row, 0]:g} by action {a[row, 0]:g}. Check the map and "
            "its options, and that each action leads to the next row."
        )
        findings.append(("poor" if many else "approximate", text))
    if not len(chosen := np.flatnonzero(~system.is_terminal(x))):
        raise InputError("Every demonstrated state is terminal, so no choice is shown. Check them.")
    return samples.take(chosen), findings


def _links(count: int, impossible: Array, horizon: int | None) -> Array:
    """Which of so many rows the next one follows, given those from which it cannot."""
    linked = ~np.isin(np.arange(count), [*impossible, count - 1])
    if horizon and not count % horizon:
        linked[horizon - 1 :: horizon] = False
    return linked
