"""Batched trajectory optimisation: differential dynamic programming with action bounds.

It plans on the mean of the noise, ignores terminal states and finds local minima.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from ioc_gym._runtime import Array, chunks, one_blas_thread, progress
from ioc_gym.budget import exhausted
from ioc_gym.control.batch import Batch, times
from ioc_gym.control.derivatives import Expansion, expand
from ioc_gym.control.sweep import Law, sweep
from ioc_gym.cost import Cost
from ioc_gym.model import step_price

HORIZON = 64  # the paper's, and the default wherever the expert's own is unknown
LONGEST_HORIZON = 512
TOLERANCE = 1e-4  # on a Newton step, which leaves an error of about its square
SHORTER_STEPS = np.array([0.5, 0.25, 0.1, 0.02, 1e-3])
NUMBERS_PER_CHUNK = 2**21


@dataclasses.dataclass
class Plan(Batch):
    """Trajectories, indexed (stage, coordinate, batch); states and costates have one stage more."""

    states: Array
    actions: Array
    costates: Array
    total: Array
    converged: Array

    @classmethod
    def guess(cls, states: Array, actions: Array) -> Plan:
        batch = states.shape[-1]
        return cls(states, actions, np.zeros_like(states), np.zeros(batch), np.zeros(batch, bool))

    @classmethod
    def at_rest(cls, cost: Cost, starts: Array, horizon: int) -> Plan:
        """Stay put with the smallest action: infeasible, but safe on unstable systems."""
        model = cost.model
        margin = (
            0.1 * cost.coordinate_sizes[model.n_states :]
        )  # On a bound, a logarithm may be infinite.
        idle = np.clip(0, model.action_low + margin, model.action_high - margin)
        actions = np.tile(idle[:, None], (horizon, 1, len(starts)))
        return cls.guess(np.repeat(starts.T[None], horizon + 1, axis=0), actions)

    @classmethod
    def following(
        cls, cost: Cost, policy: Callable[[Array], Array], starts: Array, horizon: int
    ) -> Plan:
        guess = cls.at_rest(cost, starts, horizon)
        for t in range(horizon):
            x = guess.states[t].T
            guess.actions[t] = policy(x).T
            guess.states[t + 1] = cost.model.step(x, guess.actions[t].T).T
        return _roll_out(cost, guess, None, 0.0)


def plan(cost: Cost, starts: Array, horizon: int) -> Plan:
    """Minimise the discounted cost of `horizon` steps from each row of `starts`."""
    return optimise(cost, Plan.at_rest(cost, starts, horizon))


def optimise(cost: Cost, guess: Plan, max_iterations: int = 60) -> Plan:
    """Improve a guess, whose states need not follow from its actions."""
    batches = batches_of(guess)
    with one_blas_thread(), np.errstate(all="ignore"):
        if len(batches) == 1:
            return _optimise(cost, guess, max_iterations)
        shown = progress(batches, "Planning")
        return Plan.join([_optimise(cost, guess.take(part), max_iterations) for part in shown])


def iteration_price(cost: Cost, horizon: int, plans: int = 1) -> float:
    """What one linearisation of this many plans is charged."""
    size = len(cost.model.names)
    return plans * horizon * step_price(cost.model) * (size + 1) * (size + 2) / 2


def batches_of(plans: Plan) -> list[Array]:
    """Indices of groups of plans whose expansions are small enough to hold."""
    horizon, n_actions, count = plans.actions.shape
    size = NUMBERS_PER_CHUNK // (horizon * (plans.states.shape[1] + n_actions) ** 2)
    return [np.arange(count)[part] for part in chunks(count, max(size, 32))]


def step_size(cost: Cost, actions: Array, changes: Array) -> Array:
    """The largest relative change of an action, with later stages counting for less."""
    floor = 1e-3 * cost.coordinate_sizes[cost.model.n_states :, None]
    weights = cost.discount ** (np.arange(len(actions)) / 2)
    largest = (np.abs(changes) * weights[:, None, None]).max(axis=0)
    return (largest / np.maximum(np.abs(actions).max(axis=0), floor)).max(axis=0)


def _optimise(cost: Cost, guess: Plan, max_iterations: int) -> Plan:
    result = _roll_out(cost, guess, None, 0.0)
    law, _ = _descent_law(cost, guess)
    _keep_better(result, _roll_out(cost, guess, law, 1.0), np.arange(len(result.total)))

    working = np.flatnonzero(np.isfinite(result.total))
    current = result.take(working)
    for _ in range(max_iterations):
        if not len(working) or exhausted():
            break
        law, is_newton = _descent_law(cost, current)
        small = step_size(cost, current.actions, law.offsets) < TOLERANCE
        trial = _roll_out(cost, current, law, 1.0)
        # Near the optimum the gain is below rounding, so a small Newton step is taken on trust.
        trial.converged = small & is_newton & np.isfinite(trial.total)
        failed = np.flatnonzero(~trial.converged & ~(trial.total < current.total))
        if len(failed):
            trial.put(failed, _backtrack(cost, current.take(failed), law.take(failed)))
        stuck = current.total - trial.total <= 1e-13 * np.abs(current.total)
        finished = small | stuck
        result.put(working[finished], trial.take(np.flatnonzero(finished)))
        working = working[~finished]
        current = trial.take(np.flatnonzero(~finished)) if finished.any() else trial
    result.put(working, current)
    return result


def _descent_law(cost: Cost, at: Plan) -> tuple[Law, Array]:
    """Newton's law where the problem is locally convex, and that of a convex model elsewhere."""
    law = sweep(expand(cost, at.states, at.actions, at.costates), cost.discount)
    is_newton = law.convex.copy()
    if len(index := np.flatnonzero(~is_newton)):
        part = at.take(index)
        expansion = expand(cost, part.states, part.actions, None)
        law.put(index, sweep(_convexified(cost, expansion), cost.discount))
    return law, is_newton


def _convexified(cost: Cost, expansion: Expansion) -> Expansion:
    """Flip negative eigenvalues, looking for them only where the diagonal does not dominate."""
    size = cost.coordinate_sizes
    units = size[:, None] * size
    scaled = np.nan_to_num(expansion.hessian.transpose(0, 3, 1, 2)) * units
    magnitude = np.abs(scaled).max(axis=(0, 2, 3))
    magnitude += np.abs(expansion.gradient * size[:, None]).max(axis=(0, 1))
    row_sums = np.abs(scaled).sum(axis=-1)
    doubtful = (2 * np.einsum("...ii->...i", scaled) < row_sums - 1e-7 * magnitude[:, None]).any(-1)
    values, vectors = np.linalg.eigh(scaled[doubtful])
    scaled[doubtful] = vectors * np.abs(values)[:, None] @ vectors.swapaxes(1, 2)
    np.einsum("...ii->...i", scaled)[:] += 1e-7 * magnitude[:, None] + 1e-300
    hessian = np.ascontiguousarray((scaled / units).transpose(0, 2, 3, 1))
    return dataclasses.replace(expansion, hessian=hessian)


def _backtrack(cost: Cost, current: Plan, law: Law) -> Plan:
    """Try all the shorter steps in one rollout, and keep the best, or the current plan."""
    count = len(current.total)
    copies = np.tile(np.arange(count), len(SHORTER_STEPS))
    trials = _roll_out(cost, current.take(copies), law.take(copies), SHORTER_STEPS.repeat(count))
    best = trials.total.reshape(-1, count).argmin(axis=0)
    _keep_better(current, trials, best * count + np.arange(count))
    return current


def _keep_better(kept: Plan, rivals: Plan, rival_of: Array) -> None:
    better = np.flatnonzero(rivals.total[rival_of] < kept.total)
    kept.put(better, rivals.take(rival_of[better]))


def _roll_out(cost: Cost, about: Plan, law: Law | None, step: Array | float) -> Plan:
    """Simulate the plan's actions, changed by a share `step` of the law if there is one."""
    model = cost.model
    low, high = model.action_low[:, None], model.action_high[:, None]
    states, deviations = np.empty_like(about.states), np.zeros_like(about.states)
    actions = about.actions.copy() if law is None else about.actions + step * law.offsets
    states[0] = about.states[0]
    for t in range(len(actions)):
        if law is not None:
            deviations[t] = model.difference(states[t].T, about.states[t].T).T
            actions[t] += times(law.gains[t], deviations[t])
        np.minimum(np.maximum(actions[t], low), high, out=actions[t])
        states[t + 1] = model.step(states[t].T, actions[t].T).T

    costs = cost.features.weighted_sum(
        cost.vector, states[:-1].swapaxes(1, 2), actions.swapaxes(1, 2)
    )
    total = cost.discount ** np.arange(len(actions)) @ costs
    total[~np.isfinite(total)] = np.inf
    if law is None:
        costates = about.costates.copy()
    else:
        costates = law.slopes + np.einsum("tijb,tjb->tib", law.curvatures, deviations)
    return Plan(states, actions, costates, total, np.zeros(len(total), bool))
