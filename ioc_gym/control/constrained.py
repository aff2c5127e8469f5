"""Plans within constraints: a penalty that stiffens, until Newton's method can take over."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import TINY, Array
from ioc_gym._runtime.budget import exhausted
from ioc_gym.control.derivatives import Expansion
from ioc_gym.control.descent import descend
from ioc_gym.control.plans import Plan, total_of
from ioc_gym.control.shooting import polish
from ioc_gym.control.stages import SLACK
from ioc_gym.problem.cost import Cost

# Stiffnesses against the cost's own curvature. A descent crawls along a curved constraint that is
# too stiff, while Newton's method holds one exactly.
SOFT = np.logspace(1, 5, 5)
FIRM = 1e7
PRECEDENCE = 1e3  # A limit on an action can always be kept, so it does not yield to one on a state.
ITERATIONS = 12  # at each stiffness; the next will move the plan again


def descend_within_constraints(cost: Cost, guess: Plan, max_iterations: int) -> Plan:
    """A guess that has a stiffness is an earlier solution, and may need only a polish."""
    assert cost.model.constraints is not None
    firmness = FIRM * np.where(cost.model.constraints.take_action, PRECEDENCE, 1)[:, None]
    result, working = guess.copy(), np.arange(len(guess.total))
    if guess.stiffness.all():
        working = working[_unfinished(cost, result, working, guess)]
    current = guess.take(working)
    if len(working):
        current.multipliers[:] = 0
        unit, current.reach = _scales(cost, current.expansion(cost, firm=False, newton=False))
    for softness in SOFT if len(working) else ():
        current.stiffness = softness * unit
        current = descend(cost, current, min(ITERATIONS, max_iterations))
        current.multipliers = current.limits(firm=False).updated(current.constraint_values(cost))
        current.stiffness, current.converged = firmness * unit, np.zeros(len(working), bool)
        result.put(working, current)
        left = _unfinished(cost, result, working, current)
        working, current, unit = working[left], current.take(left), unit[..., left]
        if not len(working) or exhausted():
            break
    result.total = total_of(cost, result, penalised=False)
    return result


def _scales(cost: Cost, expansion: Expansion) -> tuple[Array, Array]:
    """For each constraint, the stiffness that matches the cost's own curvature, and its reach."""
    sizes = cost.coordinate_sizes[:, None]
    diagonals = np.einsum("tiib->tib", expansion.hessian[:-1])
    curvature = np.abs(diagonals * sizes**2).max(axis=(0, 1), initial=0)
    curvature += np.abs(expansion.gradient * sizes).max(axis=(0, 1)) + TINY
    reach = np.abs(expansion.normals * sizes).max(axis=(0, 2))
    # At the bottom of a constraint such as v**2 - 4 its slope says nothing, but its value does.
    values = np.where(expansion.limits > SLACK, np.abs(expansion.limits), np.inf).min(axis=0)
    reach = np.maximum(reach, np.nan_to_num(values, posinf=0))
    reach = np.where(reach > 0, reach, 1)
    return curvature / reach**2, reach


def _unfinished(cost: Cost, result: Plan, rows: Array, plans: Plan) -> Array:
    """Put the plans that Newton's method finishes into their rows, and give the others' places."""
    polished = polish(cost, plans)
    result.put(rows[polished.converged], polished.take(np.flatnonzero(polished.converged)))
    return np.flatnonzero(~polished.converged)
