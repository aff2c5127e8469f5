"""Warnings about using a cost beyond the demonstrations that it came from."""

from __future__ import annotations

from itertools import compress

import numpy as np

from ioc_gym.errors import listed
from ioc_gym.estimators.candidate import Candidate
from ioc_gym.estimators.problem import Problem

NARROW = 0.05  # of a bounded coordinate's range
THIN = 0.02  # the least standard deviation of the standardised states in any direction


def cautions(candidate: Candidate) -> list[str]:
    texts = _coverage(candidate.problem)
    if (names := _rewarded(candidate)) and not ill_posed(candidate):
        texts.append(
            f"The weight of {listed(names)} is negative, so the cost rewards it. If that cannot "
            "be, pass nonnegative=True."
        )
    if candidate.explains and candidate.scale > 0.02 and not candidate.problem.samples.linked.any():
        texts.append(
            "The scatter was put down to noise in the actions. Noise in the logged states would "
            "bias the weights unseen; pass episodes, and that is checked."
        )
    return texts


def ill_posed(candidate: Candidate) -> list[str]:
    """Look for a cost that falls without limit, or that rewards the largest actions."""
    problem, names = candidate.problem, _rewarded(candidate)
    if not names:
        return []
    model, cost = problem.model, problem.blank.with_weights(candidate.estimate.weights)
    region, n = problem.region, problem.model.n_states
    unit = np.vstack([np.eye(len(region.low)), -np.eye(len(region.low))])
    with np.errstate(all="ignore"):
        near, far = (np.clip(region.from_unit(k * unit), model.low, model.high) for k in (10, 1e3))
        centre = cost(region.centre[:n], region.centre[n:])
        drop, plunge = (centre - cost(z[:, :n], z[:, n:]) for z in (near, far))
    # Faster than linear: a linear reward, as for progress, is held in check by the discount.
    falls = np.any((drop > 0) & (plunge > 500 * drop))
    x, a = problem.glimpse.states, problem.glimpse.actions
    middle = np.broadcast_to(region.centre[n:], a.shape)
    concave = np.mean(cost(x, a) + cost(x, 2 * middle - a) < 2 * cost(x, middle) - 1e-12) > 0.5
    if not falls and not concave:
        return []
    effect = "falls without limit away from the data" if falls else "rewards extreme actions"
    return [
        f"The weight of {listed(names)} is negative and the cost {effect}, which makes control "
        "ill-posed. Pass nonnegative=True."
    ]


def _rewarded(candidate: Candidate) -> list[str]:
    """Penalties with a negative weight."""
    problem = candidate.problem
    flags = (problem.importance(candidate.estimate.weights) < -1e-3) & problem.penalties
    return list(compress(problem.blank.features, flags))


def _coverage(problem: Problem) -> list[str]:
    model, states = problem.model, problem.glimpse.states
    ranges = model.state_high - model.state_low
    width, spread = np.ptp(states, axis=0), states.std(axis=0)
    narrow = (width <= 1e-9 * np.abs(states).max(axis=0)) | (
        (ranges < 1e4) & (width < NARROW * ranges)
    )
    if narrow.any():
        where = f"span little of the range of {listed(compress(model.state_names, narrow))}"
    else:
        variances, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef((states / spread).T)))
        if variances[0] > THIN**2:
            return []
        tied = compress(model.state_names, np.abs(directions[:, 0]) > 0.2)
        where = f"never vary {listed(tied)} independently"
    return [
        f"Coverage is narrow: the demonstrations {where}, so the cost is untested elsewhere. Add "
        "episodes from other starts."
    ]
