"""An oracle from value iteration on a grid, which is global but too coarse to confirm weights."""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np
from scipy import sparse, special

from ioc_gym._runtime import TINY, Array
from ioc_gym.control.controllers.task import ControlTask
from ioc_gym.control.lattice import rows_of
from ioc_gym.control.table import Table, TablePolicy, table_region
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.evidence.oracles import Oracle, Response, shuffled
from ioc_gym.estimators.problem import Estimate, Problem

SAMPLES = 2048  # The grid's own error then exceeds that of sampling.
WARMTH = 0.05  # of the mean advantage; a softmax this warm spans a few of the grid's actions


def examine_on_table(
    problem: Problem, estimate: Estimate, policy: TablePolicy | None = None
) -> Match:
    policy = policy or build_table(problem).solve(estimate.weights)
    samples = problem.uniform_samples(SAMPLES)
    return Match.examine(problem, estimate, TableOracle(problem, samples, policy))


def build_table(problem: Problem, fineness: float = 1.0) -> Table:
    model, region = problem.model, problem.region
    if problem.given_region is None or model.periodic:
        region = table_region(model, region)
    return Table(problem.template, region, fineness)


class Advantages:
    """Each feature's Q at some samples: for the grid's actions, then for any others."""

    def __init__(self, table: Table, states: Array, others: Array) -> None:
        grid = table.mesh.actions.repeat(len(states), axis=1)
        self._features, self._onward = table.lookahead(states, np.vstack([grid, others]))
        self._count = len(states)

    def under(self, policy: TablePolicy, best_of: slice) -> Array:
        """Indexed (action, sample, feature), less that of the best among some of the actions."""
        sums = self._features + self._onward @ policy.sums
        sums = sums.reshape(-1, self._count, sums.shape[-1])
        return sums - sums[(sums[best_of] @ policy.weights).argmin(axis=0), np.arange(self._count)]

    def means_under(self, policy: TablePolicy) -> Array:
        """The mean of `under` over the samples, which needs each feature's Q only at the best."""
        q = self._features @ policy.weights + self._onward @ (policy.sums @ policy.weights)
        best = q.reshape(-1, self._count).argmin(axis=0) * self._count + np.arange(self._count)
        lowest = (self._features[best] + rows_of(self._onward, best) @ policy.sums).mean(axis=0)
        features, onward = self._means
        return features + onward @ policy.sums - lowest

    @cached_property
    def _means(self) -> tuple[Array, sparse.csr_array]:
        actions = sparse.eye_array(len(self._features) // self._count)
        mean = sparse.kron(actions, np.full((1, self._count), 1 / self._count), "csr")
        return mean @ self._features, mean @ self._onward


@dataclasses.dataclass(frozen=True)
class TableResponse(Response):
    advantage_ratio: float  # the expert's loss over that of its shuffled actions

    def regret(self, spread: Array) -> float:
        """From the loss in value, since near a kink distant actions may be equally good."""
        return float(np.sqrt(self.advantage_ratio))  # Advantages grow as squared distances.


@dataclasses.dataclass
class TableOracle(Oracle):
    policy: TablePolicy

    tolerated_bias, isolates_noise = 0.0, False

    def __call__(self, weights: Array) -> Response:
        policy = self.policy = self.policy.for_weights(weights)
        samples, count = self.samples, len(policy.table.choices.nodes)
        actions = policy(samples.states)
        others = np.vstack([actions[None], samples.actions[None], shuffled(samples.actions)])
        sums = Advantages(policy.table, samples.states, others).under(policy, slice(count + 2))
        losses = np.maximum(sums @ weights, 0)
        expert, chance = losses[count + 1].mean(), losses[count + 2 :].mean()
        jacobian = _soft_jacobian(policy.table.choices.nodes, sums[:count], weights)
        return TableResponse(samples, actions, jacobian, expert / chance if chance else 1.0)

    def limitation(self, response: Response) -> str:
        return (
            f"On a grid the expert's regret is {response.regret(self.problem.spread):.2g}, where 0 "
            "is optimal and 1 is chance. The weights are those that best explain this expert, to "
            "the grid's resolution, and need not be the reward that it was trained on."
        )

    def task(self, weights: Array) -> ControlTask:
        return dataclasses.replace(super().task(weights), known_table=self.policy)


def _soft_jacobian(choices: Array, advantages: Array, weights: Array) -> Array:
    """The derivative of a softmax policy's mean, since a greedy one's is zero or infinite.

    The temperature is linear in the weights, so that rescaling them changes nothing.
    """
    warmth = WARMTH * advantages.mean(axis=(0, 1))
    temperature = max(warmth @ weights, TINY)
    energies = advantages @ weights / temperature
    odds = special.softmax(-energies, axis=0)
    centred = choices[:, None] - odds.T @ choices
    slopes = (advantages - energies[..., None] * warmth) / temperature
    return -np.einsum("as,asm,ask->smk", odds, centred, slopes)
