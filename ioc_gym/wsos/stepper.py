"""One interior-point step, along a Taylor series of the way to the end of the central path.

A term of the series costs far less than a factorisation, and a few of them double a step's reach.
The search along it follows Coey, Kapelevich and Vielma (2023), whose curve has two terms.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.wsos.cone import Barrier, GradientSeries
from ioc_gym.wsos.embedding import Embedding, NewtonSystem, Variables

NEIGHBOURHOOD = 0.99  # Below 1, proximity to the central path proves that s is in the cone.
PREDICTION_TERMS, CENTRING_TERMS = 6, 2
PREDICTION_SHARES = (0.9999, 0.999, 0.99, 0.97, 0.95, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.1)
CENTRING_SHARES = (1, 0.5, 0.2)
AMBITION = 1  # places up the list of shares


class Iterate(NamedTuple):
    point: Variables
    barrier: Barrier
    share: float = 1.0  # of the way to the end, in the last step that went ahead


def step(embedding: Embedding, iterate: Iterate) -> Iterate | None:
    """The furthest acceptable point ahead, or else a more central one, if rounding leaves any."""
    point, barrier, last_share = iterate
    system = NewtonSystem(embedding, point, barrier)
    # A step is seldom much longer than the last, and each trial costs a factorisation.
    first = max(sum(share > last_share for share in PREDICTION_SHARES) - AMBITION, 0)
    for shrink, count, shares in (
        (1, PREDICTION_TERMS, PREDICTION_SHARES[first:]),
        (0, CENTRING_TERMS, CENTRING_SHARES),
    ):
        terms = _taylor_terms(system, shrink, count)
        for share in shares:
            trial = Variables(point.vector + share ** np.arange(1, count + 1) @ terms, len(point.z))
            if accepted := _barrier_if_central(embedding, trial, barrier):
                return Iterate(trial, accepted, share if shrink else last_share)
    return None


def _taylor_terms(system: NewtonSystem, shrink: float, count: int) -> Array:
    """The coefficients of t, t^2 and so on, of a curve from the system's point.

    Along it mu and the residuals fall as 1 - shrink t, and the offset from the central path,
    s / mu + F'(z), as 1 - t. The pair of tau and kappa is one more block, of size 1.
    """
    point, barrier, mu = system.point, system.barrier, system.mu
    z_series = GradientSeries(barrier.stacks, shrink)
    tau_series = GradientSeries([np.full((1, 1, 1), point.tau**-0.5)], shrink)
    gradient = np.append(barrier.gradient, -1 / point.tau)
    offset = np.append(point.s, point.kappa) + mu * gradient
    # The offset is scaled by (1 - shrink t)(1 - t), and so enters the first two terms.
    sides = shrink * mu * gradient - (1 + shrink) * offset
    terms = [system.direction(shrink, sides[:-1], sides[-1])]
    for order in range(2, count + 1):
        last = terms[-1]
        sides = mu * np.append(z_series.extend(last.z), tau_series.extend(np.array([last.tau])))
        if order == 2:
            sides += shrink * offset
        terms.append(system.direction(0, sides[:-1], sides[-1]))
    return np.array([term.vector for term in terms])


def _barrier_if_central(
    embedding: Embedding, trial: Variables, previous: Barrier
) -> Barrier | None:
    """Test proximity to the central path, with the cheapest grounds for rejection first."""
    mu = embedding.complementarity(trial)
    if not (mu > 0 and trial.tau > 0 and abs(trial.tau * trial.kappa / mu - 1) < NEIGHBOURHOOD):
        return None
    barrier = embedding.cone.barrier(trial.z)
    if barrier is None:
        return None
    offset = trial.s / mu + barrier.gradient
    # By Cauchy-Schwarz any vector bounds the proximity from below, and the old factor gives a
    # good one at no cost.
    witness = previous.solve(offset)
    if offset @ witness > NEIGHBOURHOOD * barrier.norm(witness):
        return None
    if barrier.cholesky is None or not offset @ barrier.solve(offset) < NEIGHBOURHOOD**2:
        return None
    return barrier
