"""Newton's method on all stages at once, for a few plans that are nearly optimal already.

A sweep and a rollout each loop over the stages in Python, which for a narrow batch is nearly all
of their time. Here an iteration is one call of `step` and one banded solve. There is no line
search, so plans that do not converge quickly are left to the planner.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ioc_gym._runtime import Array
from ioc_gym.control.batch import pushed_out
from ioc_gym.control.derivatives import Expansion
from ioc_gym.control.plans import TOLERANCE, Plan, step_size
from ioc_gym.problem.cost import Cost

MOST_ITERATIONS = 7


def polish(cost: Cost, guess: Plan) -> Plan:
    """The plans, of which only those marked `converged` are of use. Totals are not evaluated."""
    model, n = cost.model, cost.model.n_states
    low, high = model.action_low[:, None], model.action_high[:, None]
    result = plans = guess.copy()  # The two part once some plans are finished.
    result.converged[:], working = False, np.arange(len(guess.total))
    # Each iteration settles only the ends of a stretch along which a constraint holds.
    for _ in range(MOST_ITERATIONS * (1 if model.constraints is None else 2)):
        expansion = plans.expansion(cost, firm=True)
        solution = _newton_step(expansion, plans.costates, cost.discount)
        if solution is None:
            break
        plans.costates[:-1], changes = solution[:, :n], solution[:, n:]
        size = step_size(cost, plans.actions, changes[:, n:])
        plans.states[1:-1] += changes[1:, :n]
        plans.states[-1] = plans.states[-2]
        plans.actions = np.minimum(np.maximum(plans.actions + changes[:, n:], low), high)
        same_constraints = _update_multipliers(plans, expansion, changes)
        # An action on its bound may be held there only if the new costates still push it outward.
        if (released := expansion.on_bound).any():
            released &= ~_held(expansion, plans.costates, cost.discount)
        plans.converged = (size < TOLERANCE) & same_constraints & ~released.any(axis=(0, 1))
        going = np.flatnonzero(~plans.converged & (size < 10))
        if len(going) < len(working):
            if plans is not result:
                result.put(working, plans)
            if not len(going):
                break
            working, plans = working[going], plans.take(going)
    return result


def _update_multipliers(plans: Plan, e: Expansion, changes: Array) -> Array | bool:
    """Move them with the step, and say for which plans the same constraints stay active."""
    if not plans.multipliers.size:
        return True
    limits = plans.limits(firm=True)
    active = limits.active(e.limits)
    after = e.limits + np.einsum("tcib,tib->tcb", e.normals, changes)
    plans.multipliers = limits.updated(after) * active
    return np.asarray((plans.limits(firm=True).active(after) == active).all(axis=(0, 1)))


def _held(e: Expansion, costates: Array, discount: float) -> Array:
    """Which actions sit on a bound with the gradient of the Hamiltonian pushing against it."""
    n = costates.shape[1]
    ahead = np.einsum("tijb,tib->tjb", e.jacobian[:, :, n:], costates[1:])
    return pushed_out(0.0, e.gradient[:, n:] + discount * ahead, e.room_below, e.room_above)


def _newton_step(e: Expansion, costates: Array, discount: float) -> Array | None:
    """Solve for (l_t, dx_t, da_t), stage after stage and plan after plan, in

    dx_t - F_{t-1} dz_{t-1} = gap_{t-1},    H_t dz_t - (l_t, 0) + discount * F_t' l_{t+1} = -g_t.
    """
    horizon, n, size, batch = e.jacobian.shape
    stage, band = n + size, n + size - 1
    hessian, pull, gradient = e.hessian, discount * e.jacobian, e.gradient
    if e.on_bound.any() and (held := _held(e, costates, discount)).any():
        free = np.ones_like(gradient)
        free[:, n:] = ~held
        hessian = hessian * free[:, :, None] + np.eye(size)[..., None] * (1 - free[:, None])
        pull, gradient = pull * free[:, None], gradient * free
    # LAPACK stores each column one row further up than the last. Reading them one entry shorter
    # undoes that, and gives a view by (stage, row, column, plan) whose rows begin `band` early.
    storage = np.zeros((batch, horizon, stage * (3 * band + 1)))
    blocks = storage[..., band:-1].reshape(batch, horizon, stage, -1).transpose(1, 3, 2, 0)
    earlier, own, later = blocks[:, :band], blocks[:, band:], blocks[:, band + stage :]
    own[:, n:stage, n:], i = hessian, np.arange(n)
    own[:, i, n + i], own[:, n + i, i] = 1, -1
    earlier[1:, -size:, :n], later[:-1, :n, n:] = pull[:-1].swapaxes(1, 2), -e.jacobian[:-1]
    right = np.zeros((batch, horizon, stage))
    right[:, 1:, :n], right[:, :, n:] = e.gaps[:-1].transpose(2, 0, 1), -gradient.transpose(2, 0, 1)
    banded = storage.reshape(-1, 3 * band + 1).T
    in_place = {"overwrite_ab": True, "overwrite_b": True}
    *_, solution, failed = lapack.dgbsv(band, band, banded, right.ravel(), **in_place)
    return None if failed else solution.reshape(right.shape).transpose(1, 2, 0)
