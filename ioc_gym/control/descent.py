"""Differential dynamic programming with action bounds, and a penalty for any constraints."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import TINY, Array
from ioc_gym._runtime.budget import exhausted
from ioc_gym.control.derivatives import Expansion
from ioc_gym.control.plans import ROUNDING, TOLERANCE, Plan, roll_out, step_size
from ioc_gym.control.sweep import FeedbackLaw, sweep
from ioc_gym.problem.cost import Cost

SHORTER_STEPS = np.array([0.5, 0.25, 0.1, 0.02, 1e-3])
DAMPING = 1e-7  # of the cost's curvature: the least in a convex model, and above its rounding


def descend(cost: Cost, guess: Plan, max_iterations: int) -> Plan:
    result = roll_out(cost, guess)
    law, _ = _descent_law(cost, guess)
    _keep_better(result, roll_out(cost, guess, law), np.arange(len(result.total)))

    working = np.flatnonzero(np.isfinite(result.total))
    current = result.take(working)
    for _ in range(max_iterations):
        if not len(working) or exhausted():
            break
        law, is_newton = _descent_law(cost, current)
        small = step_size(cost, current.actions, law.offsets) < TOLERANCE
        trial = roll_out(cost, current, law)
        # Near the optimum the gain is below rounding, so a small Newton step is taken on trust.
        trial.converged = small & is_newton & np.isfinite(trial.total)
        failed = np.flatnonzero(~trial.converged & ~(trial.total < current.total))
        if len(failed):
            trial.put(failed, _backtrack(cost, current.take(failed), law.take(failed)))
        stuck = current.total - trial.total <= ROUNDING * np.abs(current.total)
        finished = small | stuck
        result.put(working[finished], trial.take(np.flatnonzero(finished)))
        working = working[~finished]
        current = trial.take(np.flatnonzero(~finished)) if finished.any() else trial
    result.put(working, current)
    return result


def _descent_law(cost: Cost, at: Plan) -> tuple[FeedbackLaw, Array]:
    """Newton's law where the problem is locally convex, and that of a convex model elsewhere."""
    law = sweep(at.expansion(cost, firm=False), cost.discount)
    is_newton = law.convex.copy()
    if len(index := np.flatnonzero(~is_newton)):
        expansion = at.take(index).expansion(cost, firm=False, newton=False)
        law.put(index, sweep(_convexified(cost, expansion), cost.discount))
    return law, is_newton


def _convexified(cost: Cost, expansion: Expansion) -> Expansion:
    """Flip negative eigenvalues, looking for them only where the diagonal does not dominate."""
    size = cost.coordinate_sizes
    units = size[:, None] * size
    scaled = np.nan_to_num(expansion.hessian.transpose(0, 3, 1, 2)) * units
    magnitude = np.abs(scaled).max(axis=(0, 2, 3))
    magnitude += np.abs(expansion.gradient * size[:, None]).max(axis=(0, 1))
    row_sums, damping = np.abs(scaled).sum(axis=-1), DAMPING * magnitude[:, None]
    doubtful = (2 * np.einsum("...ii->...i", scaled) < row_sums - damping).any(-1)
    values, vectors = np.linalg.eigh(scaled[doubtful])
    scaled[doubtful] = vectors * np.abs(values)[:, None] @ vectors.swapaxes(1, 2)
    np.einsum("...ii->...i", scaled)[:] += damping + TINY
    hessian = np.ascontiguousarray((scaled / units).transpose(0, 2, 3, 1))
    return dataclasses.replace(expansion, hessian=hessian)


def _backtrack(cost: Cost, current: Plan, law: FeedbackLaw) -> Plan:
    """Try all the shorter steps in one rollout, and keep the best, or the current plan."""
    count = len(current.total)
    copies = np.tile(np.arange(count), len(SHORTER_STEPS))
    trials = roll_out(cost, current.take(copies), law.take(copies), SHORTER_STEPS.repeat(count))
    best = trials.total.reshape(-1, count).argmin(axis=0)
    _keep_better(current, trials, best * count + np.arange(count))
    return current


def _keep_better(kept: Plan, rivals: Plan, rival_of: Array) -> None:
    better = np.flatnonzero(rivals.total[rival_of] < kept.total)
    kept.put(better, rivals.take(rival_of[better]))
