"""One interior-point step: prediction and centring combined, each with a third-order correction.

The search curve is that of Coey, Kapelevich and Vielma (2023).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ioc_gym.wsos.cone import Barrier
from ioc_gym.wsos.embedding import Embedding, NewtonSystem, Point

NEIGHBOURHOOD = 0.99  # Below 1, proximity to the central path proves that s is in the cone.
PREDICTION_SHARES = (0.9999, 0.999, 0.99, 0.97, 0.95, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5, 0.3, 0.1, 0)
CENTRING_SHARES = (0.5, 0.2)
AMBITION = 1  # places up the list of shares


class Iterate(NamedTuple):
    point: Point
    barrier: Barrier
    share: float = 1.0  # of prediction, in the step that led here


def step(embedding: Embedding, iterate: Iterate) -> Iterate | None:
    """The furthest acceptable point along the curve, or None if rounding leaves none."""
    point, barrier, last_share = iterate
    system = NewtonSystem(embedding, point, barrier)
    mu, tau = system.mu, point.tau

    predict = system.direction(1, -point.s, -point.kappa)
    second, third = barrier.along(predict.z)
    rate = predict.tau / tau
    predict_bend = system.direction(0, mu * (second + third), mu / tau * (rate + rate**2))

    centre = system.direction(0, -point.s - mu * barrier.gradient, mu / tau - point.kappa)
    third = barrier.along(centre.z)[1]
    centre_bend = system.direction(0, mu * third, mu / tau * (centre.tau / tau) ** 2)

    directions = np.array([d.vector for d in (predict, predict_bend, centre, centre_bend)])
    # A step is seldom much longer than the last, and each trial costs a factorisation.
    first = max(sum(share > last_share for share in PREDICTION_SHARES) - AMBITION, 0)
    shares = [(share, 1 - share) for share in PREDICTION_SHARES[first:]]
    for ahead, inward in shares + [(0, share) for share in CENTRING_SHARES]:
        move = np.array([ahead, ahead**2, inward, inward**2]) @ directions
        trial = Point(point.vector + move, len(point.z))
        if accepted := _barrier_if_central(embedding, trial, barrier):
            return Iterate(trial, accepted, ahead)
    return None


def _barrier_if_central(embedding: Embedding, trial: Point, previous: Barrier) -> Barrier | None:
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
