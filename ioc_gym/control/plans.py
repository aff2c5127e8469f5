"""Batches of planned trajectories, and their simulation."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.batch import Batch, times
from ioc_gym.control.derivatives import Expansion, expand
from ioc_gym.control.limits import Limits
from ioc_gym.control.stages import constraint_values, stage_costs, stage_count
from ioc_gym.control.sweep import FeedbackLaw
from ioc_gym.problem.cost import Cost

TOLERANCE = 1e-4  # on a Newton step, which leaves an error of about its square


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
    def guess(cls, cost: Cost, states: Array, actions: Array) -> Plan:
        batch, count = states.shape[-1], len(cost.model.constraints or ())
        limits = np.zeros((len(actions), count, batch)), *np.zeros((2, count, batch))
        return cls(
            states, actions, np.zeros_like(states), np.zeros(batch), np.zeros(batch, bool), *limits
        )

    def limits(self, firm: bool) -> Limits:
        return Limits(self.multipliers, self.stiffness, self.reach, firm)

    def expansion(self, cost: Cost, firm: bool, newton: bool = True) -> Expansion:
        """Without `newton`, the curvature of the dynamics and of the constraints is left out."""
        return expand(
            cost, self.states, self.actions, self.costates if newton else None, self.limits(firm)
        )

    def advanced(self, starts: Array) -> Plan:
        """The same plans a step later, from these states."""
        states, actions, multipliers = (
            np.concatenate([stages[1:], stages[-1:]])
            for stages in (self.states, self.actions, self.multipliers)
        )
        states[0], costates = starts.T, np.concatenate([self.costates[1:], 0 * self.costates[:1]])
        return Plan(
            states,
            actions,
            costates,
            self.total.copy(),
            self.converged.copy(),
            multipliers,
            self.stiffness.copy(),
            self.reach.copy(),
        )

    @classmethod
    def at_rest(cls, cost: Cost, starts: Array, horizon: int) -> Plan:
        """Stay put with the smallest action: infeasible, but safe on unstable systems."""
        model = cost.model
        margin = (
            0.1 * cost.coordinate_sizes[model.n_states :]
        )  # On a bound, a logarithm may be infinite.
        idle = np.clip(0, model.action_low + margin, model.action_high - margin)
        actions = np.tile(idle[:, None], (stage_count(cost, horizon), 1, len(starts)))
        return cls.guess(cost, np.repeat(starts.T[None], len(actions) + 1, axis=0), actions)

    @classmethod
    def following(
        cls, cost: Cost, policy: Callable[[Array], Array], starts: Array, horizon: int
    ) -> Plan:
        guess = cls.at_rest(cost, starts, horizon)
        for t in range(len(guess.actions)):
            x = guess.states[t].T
            guess.actions[t] = policy(x).T
            guess.states[t + 1] = cost.model.step(x, guess.actions[t].T).T
        return roll_out(cost, guess, None, 0.0)


def step_size(cost: Cost, actions: Array, changes: Array) -> Array:
    """The largest relative change of an action, with later stages counting for less."""
    floor = 1e-3 * cost.coordinate_sizes[cost.model.n_states :, None]
    weights = cost.discount ** (np.arange(len(actions)) / 2)
    largest = (np.abs(changes) * weights[:, None, None]).max(axis=0)
    return (largest / np.maximum(np.abs(actions).max(axis=0), floor)).max(axis=0)


def roll_out(cost: Cost, about: Plan, law: FeedbackLaw | None, step: Array | float) -> Plan:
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

    if law is None:
        costates = about.costates.copy()
    else:
        costates = law.slopes + np.einsum("tijb,tjb->tib", law.curvatures, deviations)
    plans = dataclasses.replace(about, states=states, actions=actions, costates=costates)
    plans.multipliers, plans.stiffness, plans.reach = (a.copy() for a in about.limits(False)[:3])
    plans.total, plans.converged = total_of(cost, plans), np.zeros(len(about.total), bool)
    return plans


def total_of(cost: Cost, plans: Plan, penalised: bool = True) -> Array:
    """The discounted cost, which is infinite for a plan that has blown up."""
    x, a = plans.states[:-1].swapaxes(1, 2), plans.actions.swapaxes(1, 2)
    costs = stage_costs(cost, x, a, ends=True)
    if penalised and plans.stiffness.any():
        costs += plans.limits(firm=False).penalty(constraint_values(cost, x, a).swapaxes(1, 2))
    total = cost.discount ** np.arange(len(costs)) @ costs
    return np.where(np.isfinite(total), total, np.inf)
