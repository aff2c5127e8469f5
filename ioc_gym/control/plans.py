"""Batches of planned trajectories, and their simulation."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.batch import Batch, times
from ioc_gym.control.derivatives import Expansion, expand
from ioc_gym.control.limits import Limits
from ioc_gym.control.stages import constraint_values, has_final_stage, stage_costs
from ioc_gym.control.sweep import FeedbackLaw
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.vector import Policy

TOLERANCE = 1e-4  # on a Newton step, which leaves an error of about its square
ROUNDING = 1e-13  # the relative error that builds up in a sum over many stages
MARGIN = 0.1  # of an action's size, from a bound on which a logarithm may be infinite


@dataclasses.dataclass
class Plan(Batch):
    """Trajectories, indexed (stage, coordinate, batch); states and costates have one stage more.

    The last three fields are those of `Limits`, and are empty where there are no constraints.
    """

    states: Array
    actions: Array
    costates: Array
    total: Array
    converged: Array
    multipliers: Array
    stiffness: Array
    reach: Array

    @classmethod
    def first(cls, cost: Cost, starts: Array, horizon: int, policy: Policy | None = None) -> Plan:
        """A first guess from each row of `starts`, which follows the `policy` if there is one.

        Otherwise it stays put with the smallest action: infeasible, but safe on unstable systems.
        """
        model, stages, batch = cost.model, horizon + has_final_stage(cost), len(starts)
        margin = MARGIN * cost.coordinate_sizes[model.n_states :]
        idle = np.clip(0, model.action_low + margin, model.action_high - margin)
        states = np.repeat(starts.T[None], stages + 1, axis=0)
        actions = np.tile(idle[:, None], (stages, 1, batch))
        total, count = np.zeros(batch), len(model.constraints or ())
        limits = np.zeros((stages, count, batch)), *np.zeros((2, count, batch))
        guess = cls(states, actions, np.zeros_like(states), total, np.zeros(batch, bool), *limits)
        if policy is None:
            return guess
        for t in range(stages):
            actions[t] = policy(states[t].T).T
            states[t + 1] = model.step(states[t].T, actions[t].T).T
        return roll_out(cost, guess)

    @property
    def steps(self) -> tuple[Array, Array]:
        """The states and their actions as a model takes them: (stage, batch, coordinate)."""
        return self.states[:-1].swapaxes(1, 2), self.actions.swapaxes(1, 2)

    def constraint_values(self, cost: Cost, begins: bool = True) -> Array:
        """Indexed (stage, constraint, batch)."""
        return constraint_values(cost, *self.steps, begins).swapaxes(1, 2)

    def limits(self, firm: bool) -> Limits:
        return Limits(self.multipliers, self.stiffness, self.reach, firm)

    def expansion(self, cost: Cost, firm: bool, newton: bool = True) -> Expansion:
        """Without `newton`, the curvature of the dynamics and of the constraints is left out."""
        costates = self.costates if newton else None
        return expand(cost, self.states, self.actions, costates, self.limits(firm))

    def advanced(self, starts: Array) -> Plan:
        """The same plans a step later, from these states. The last stage is repeated."""
        later = self.copy()
        for stages in (later.states, later.actions, later.costates, later.multipliers):
            stages[:-1] = stages[1:]
        later.states[0], later.costates[-1] = starts.T, 0
        return later


def step_size(cost: Cost, actions: Array, changes: Array) -> Array:
    """The largest relative change of an action, with later stages counting for less."""
    floor = 1e-3 * cost.coordinate_sizes[cost.model.n_states :, None]
    weights = cost.discount ** (np.arange(len(actions)) / 2)
    largest = (np.abs(changes) * weights[:, None, None]).max(axis=0)
    return (largest / np.maximum(np.abs(actions).max(axis=0), floor)).max(axis=0)


def roll_out(
    cost: Cost, about: Plan, law: FeedbackLaw | None = None, step: Array | float = 1.0
) -> Plan:
    """Simulate the plan's actions, changed by a share `step` of the law if there is one."""
    model, plans = cost.model, about.copy()
    low, high = model.action_low[:, None], model.action_high[:, None]
    states, actions, deviations = plans.states, plans.actions, np.zeros_like(plans.states)
    if law is not None:
        actions += step * law.offsets
    for t in range(len(actions)):
        if law is not None:
            deviations[t] = model.difference(states[t].T, about.states[t].T).T
            actions[t] += times(law.gains[t], deviations[t])
        np.minimum(np.maximum(actions[t], low), high, out=actions[t])
        states[t + 1] = model.step(states[t].T, actions[t].T).T
    if law is not None:
        plans.costates = law.slopes + np.einsum("tijb,tjb->tib", law.curvatures, deviations)
    plans.total, plans.converged = total_of(cost, plans), np.zeros(len(about.total), bool)
    return plans


def total_of(cost: Cost, plans: Plan, penalised: bool = True) -> Array:
    """The discounted cost, which is infinite for a plan that has blown up."""
    costs = stage_costs(cost, *plans.steps, ends=True)
    if penalised and plans.stiffness.any():
        costs += plans.limits(firm=False).penalty(plans.constraint_values(cost))
    total = cost.discount ** np.arange(len(costs)) @ costs
    return np.where(np.isfinite(total), total, np.inf)
