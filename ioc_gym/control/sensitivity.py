"""How a plan's first action depends on the weights, the horizon and the noise."""

from __future__ import annotations

import copy

import numpy as np

from ioc_gym._runtime import TINY, Array
from ioc_gym.control.derivatives import Expansion, feature_gradients
from ioc_gym.control.plans import Plan
from ioc_gym.control.sweep import follow, offsets_for, sweep
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.kernel import successors


class Sensitivity:
    """The optimality conditions, linearised about optimal plans. Results have a row a plan."""

    def __init__(self, cost: Cost, plans: Plan) -> None:
        self.cost, self.plans = cost, plans
        self.expansion = plans.expansion(cost, firm=True)
        self.law = sweep(self.expansion, cost.discount)

    def take(self, index: Array) -> Sensitivity:
        """The same for some of the plans, without linearising again."""
        part = copy.copy(self)
        part.plans, part.expansion = self.plans.take(index), self.expansion.take(index)
        part.law = self.law.take(index)
        return part

    def by_weights(self) -> Array:
        """Indexed (plan, action coordinate, weight); zero where a plan is no strict minimum."""
        gradients = feature_gradients(self.cost, self.plans.states, self.plans.actions)
        offsets = offsets_for(self.expansion, self.law, gradients, self.cost.discount)
        return np.where(self.law.convex, offsets[0], 0).transpose(2, 0, 1)

    def horizon_error(self) -> Array:
        """What an endless horizon would still change, extrapolated from two shorter ones."""
        horizon = len(self.plans.actions)
        half, most = (self._cut_short(horizon * quarters // 4) for quarters in (2, 3))
        ratio = np.clip(most / np.maximum(half - most, TINY), 0.05, 0.9)
        return np.where(self.law.convex, most * ratio / (1 - ratio), 0).T

    def noise_shift(self, nudges: Array) -> Array:
        """The change that process noise makes, to first order in its variance.

        Noise adds a premium to the cost-to-go of each first action, and the optimum moves down
        that premium's slope, which `nudges` of the action measure.
        """
        plans, law, n = self.plans, self.law, self.cost.model.n_states
        base, slope = self.premium(), np.empty_like(plans.actions[0])
        for j, size in enumerate(nudges):
            nudge = np.where(self.expansion.room_above[0, j] > size, size, -size)
            offsets = np.zeros_like(plans.actions)
            offsets[0, j] = nudge
            changes = follow(self.expansion, law, offsets)
            moved = plans.copy()
            moved.states[:-1] += changes[:, :n]
            moved.costates[:-1] += np.einsum("tijb,tjb->tib", law.curvatures[:-1], changes[:, :n])
            moved.actions += changes[:, n:]
            slope[j] = (Sensitivity(self.cost, moved).premium() - base) / nudge
        shift = -np.einsum("ijb,jb->bi", law.compliance[0], slope)
        return np.where(np.isfinite(shift) & law.convex[:, None], shift, 0)

    def premium(self) -> Array:
        """The discounted sum of E V(x') - V(mean x') along each plan."""
        model, law, total = self.cost.model, self.law, np.zeros(len(self.plans.total))
        for t in reversed(range(len(self.plans.actions))):
            x, a = self.plans.states[t].T, self.plans.actions[t].T
            following, weights = successors(model, x, a, degree=2)
            d = model.difference(following, model.step(x, a))
            mean, second = np.tensordot(weights, d, 1), np.einsum("q,qbi,qbj->ijb", weights, d, d)
            total += np.einsum("bi,ib->b", mean, law.slopes[t + 1])
            total += np.einsum("ijb,ijb->b", second, law.curvatures[t + 1]) / 2
            total *= self.cost.discount
        return total

    def _cut_short(self, stages: int) -> Array:
        shorter = Expansion(*(array[:stages] for array in vars(self.expansion).values()))
        return np.abs(sweep(shorter, self.cost.discount).offsets[0] - self.law.offsets[0])
