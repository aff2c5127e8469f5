"""Interior-point steps, each along a Taylor series of the way to the end of the central path.

A term of the series costs far less than a factorisation, and a few of them double a step's reach.
The search along it follows Coey, Kapelevich and Vielma (2023), whose curve has two terms.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.wsos.cone import Barrier, GradientSeries
from ioc_gym.wsos.embedding import Embedding, NewtonSystem, Variables

NEIGHBOURHOOD = 0.99  # Below 1, proximity to the central path proves that s is in the cone.
PREDICTION_TERMS, CENTRING_TERMS = 6, 2
# The shares of the way that are tried in turn. They crowd towards 1, where a little gains much.
PREDICTION_SHARES = 1 - np.linspace(0, 1, 20)[1:-1] ** 3
CENTRING_SHARES = 0.5 ** np.arange(3)
PATIENCE = 4  # centring steps in a row


def iterates(embedding: Embedding) -> Iterator[Variables]:
    """Each is the furthest acceptable point ahead of the last, or else a more central one.

    They end when rounding leaves no way ahead.
    """
    z = np.ones(embedding.cone.size)
    barrier = embedding.cone.barrier(z)
    assert barrier is not None, "the blocks must have independent columns"
    point = Variables.of(z, -barrier.gradient, np.zeros_like(embedding.c), 1.0, 1.0)
    first = centrings = 0
    while centrings < PATIENCE:
        yield point
        system = NewtonSystem(embedding, point, barrier)
        if found := _search(system, 1, PREDICTION_TERMS, PREDICTION_SHARES[first:]):
            # A step is seldom much longer than the last, and each trial costs a factorisation.
            point, barrier, rejections = found
            first, centrings = max(first + rejections - 1, 0), 0
        elif found := _search(system, 0, CENTRING_TERMS, CENTRING_SHARES):
            (point, barrier, _), centrings = found, centrings + 1
        else:
            return


def _search(
    system: NewtonSystem, shrink: float, count: int, shares: Array
) -> tuple[Variables, Barrier, int] | None:
    """The first acceptable point on a curve of `count` terms, its barrier and its share's index."""
    point, terms = system.point, _taylor_terms(system, shrink, count)
    for index, share in enumerate(shares):
        trial = Variables(point.vector + share ** np.arange(1, count + 1) @ terms, len(point.z))
        if barrier := _barrier_if_central(system, trial):
            return trial, barrier, index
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
    terms = [system.direction(shrink, sides)]
    for order in range(2, count + 1):
        last = terms[-1]
        sides = mu * np.append(z_series.extend(last.z), tau_series.extend(np.array([last.tau])))
        terms.append(system.direction(0, sides + shrink * offset if order == 2 else sides))
    return np.array([term.vector for term in terms])


def _barrier_if_central(system: NewtonSystem, trial: Variables) -> Barrier | None:
    """Test proximity to the central path, with the cheapest grounds for rejection first."""
    mu = system.embedding.complementarity(trial)
    if not (mu > 0 and trial.tau > 0 and abs(trial.tau * trial.kappa / mu - 1) < NEIGHBOURHOOD):
        return None
    if (barrier := system.embedding.cone.barrier(trial.z)) is None:
        return None
    offset = trial.s / mu + barrier.gradient
    # By Cauchy-Schwarz any vector bounds the proximity from below, and the old factor gives a
    # good one at no cost.
    witness = system.barrier.solve(offset)
    if offset @ witness > NEIGHBOURHOOD * barrier.norm(witness):
        return None
    near = barrier.cholesky is not None and offset @ barrier.solve(offset) < NEIGHBOURHOOD**2
    return barrier if near else None
