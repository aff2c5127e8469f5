"""Batched trajectory optimisation, within the action bounds and the model's constraints.

It plans on the mean of the noise, ignores terminal states and finds local minima.
"""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array, chunks, one_blas_thread, progress
from ioc_gym.control.constrained import descend_within_constraints
from ioc_gym.control.descent import descend
from ioc_gym.control.plans import Plan
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import step_price

HORIZON = 64  # the paper's, and the default wherever the expert's own is unknown
LONGEST_HORIZON = 512
NUMBERS_PER_CHUNK = 2**21


def plan(cost: Cost, starts: Array, horizon: int) -> Plan:
    """Minimise the discounted cost of `horizon` steps from each row of `starts`."""
    return optimise(cost, Plan.first(cost, starts, horizon))


def optimise(cost: Cost, guess: Plan, max_iterations: int = 60) -> Plan:
    """Improve a guess, whose states need not follow from its actions."""
    solve = descend if cost.model.constraints is None else descend_within_constraints
    plans = guess.copy()
    with one_blas_thread(), np.errstate(all="ignore"):
        for rows in progress(batches_of(guess), "Planning"):
            block = slice(rows[0], rows[-1] + 1)  # It is filled far faster than by indices.
            plans.put(block, solve(cost, guess.take(rows), max_iterations))
    return plans


def iteration_price(cost: Cost, horizon: int, plans: int = 1) -> float:
    """What one linearisation of this many plans is charged."""
    size = len(cost.model.names)
    return plans * horizon * step_price(cost.model) * (size + 1) * (size + 2) / 2


def batches_of(plans: Plan) -> list[Array]:
    """Indices of runs of plans whose expansions are small enough to hold."""
    horizon, n_actions, count = plans.actions.shape
    size = NUMBERS_PER_CHUNK // (horizon * (plans.states.shape[1] + n_actions) ** 2)
    return [np.arange(count)[part] for part in chunks(count, max(size, 32))]
