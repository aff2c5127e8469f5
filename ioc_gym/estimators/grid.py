"""The paper's idea with a table in place of the polynomial, which kinks cannot defeat.

For trial weights, value iteration gives the advantage of every action. The search minimises the
expert's mean advantage over that of its own actions shuffled among the same states. Measuring
against uniform actions instead would favour costs of effort, under which any small action looks
optimal. The search is not convex.
"""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
from scipy import optimize, special

from ioc_gym._runtime import Array, progress
from ioc_gym.control.table import Table, TablePolicy, fits_table, table_region
from ioc_gym.data.container.samples import Samples
from ioc_gym.errors import InputError
from ioc_gym.estimators.oracles import Response, shuffled
from ioc_gym.estimators.problem import Estimate, Problem

SAMPLES = 4096
COARSE = 0.4
UNIFORM_SHARE = 0.02  # keeps the ratio defined for an expert whose action never changes
SMALLEST_SHARE = 1e-4  # of a penalty, against the largest, in the search over logarithms


def check_applicable(problem: Problem) -> None:
    model = problem.model
    if not fits_table(model):
        raise InputError(
            f"method='grid' serves up to 4 states and 3 actions, and this model has "
            f"{model.n_states} and {model.n_actions}. Pass method='auto'."
        )
    if problem.blank.discount == 1 and not model.terminates:
        raise InputError(
            "With discount=1 and no terminal states, method='grid' has no finite values. Pass a "
            "discount below 1, or method='kkt'."
        )


def build_table(problem: Problem, fineness: float = 1.0) -> Table:
    model, region = problem.model, problem.region
    if problem.given_region is None or model.periodic:
        region = table_region(model, region)
    return Table(problem.blank, region, fineness)


def estimate(problem: Problem, start: Estimate | None = None) -> Estimate:
    """Search on a coarse grid from several points, and finish on the fine one."""
    check_applicable(problem)
    samples = problem.samples.take(problem.uniform_rows(SAMPLES))
    if start is not None and start.table is not None:
        policy, budget = start.table, 6
        table = policy.table
    else:
        coarse = _Search(problem, build_table(problem, COARSE), samples)
        even = np.ones(len(problem.scales))
        lopsided = [np.where(np.arange(len(even)) == i, 0.05, 1) for i in range(len(even))]
        first = min(progress([even, *lopsided], "Trying weights"), key=lambda t: coarse(t)[0])
        policy, table, budget = coarse.minimise(first, 30)[0], build_table(problem), 12
    fine = _Search(problem, table, samples, policy)
    policy, suboptimality = fine.minimise(policy.weights * problem.scales, budget)
    shape = " x ".join([str(table.lattice.ticks)] * problem.model.n_states)
    return Estimate("grid", policy.weights, suboptimality, f"grid of {shape} states", table=policy)


class _Advantages:
    """Each feature's Q at some samples: for the grid's actions, then for any others."""

    def __init__(self, table: Table, states: Array, others: Array) -> None:
        self.choices = table.choices.nodes
        grid = np.broadcast_to(self.choices[:, None], (len(self.choices), *others.shape[1:]))
        self._lookahead = table.lookahead(states[None], np.vstack([grid, others]))
        self._count = len(states)

    def under(self, policy: TablePolicy, best_of: slice) -> Array:
        """Indexed (action, sample, feature), less that of the best among some of the actions."""
        sums = self._lookahead.features + self._lookahead.transitions @ policy.sums
        sums = sums.reshape(-1, self._count, sums.shape[-1])
        return sums - sums[(sums[best_of] @ policy.weights).argmin(axis=0), np.arange(self._count)]


class _Search:
    """The objective as a function of importances, with its gradient by the envelope theorem."""

    def __init__(
        self, problem: Problem, table: Table, samples: Samples, start: TablePolicy | None = None
    ) -> None:
        self.problem, self.table, self._latest = problem, table, start
        self._advantages = _Advantages(table, samples.states, samples.actions[None])
        shares = table.choices.interpolator(samples.actions[None], np.ones(1)).mean(axis=0)
        self._shuffled = (1 - UNIFORM_SHARE) * shares + UNIFORM_SHARE / len(shares)
        self._best: tuple[float, TablePolicy, float] | None = None

    def __call__(self, importance: Array) -> tuple[float, Array]:
        weights = importance / self.problem.scales
        size = np.linalg.norm(weights)
        policy = self._latest = self.table.solve(weights / size, self._latest)
        means = self._advantages.under(policy, slice(None)).mean(axis=1)
        expert, chance = means[-1], self._shuffled @ means[:-1]
        typical = max(chance @ policy.weights, 1e-300)
        ratio = float(expert @ policy.weights / typical)
        if self._best is None or ratio < self._best[0]:
            uniform = max(means[:-1].mean(axis=0) @ policy.weights, 1e-300)
            self._best = ratio, policy, ratio * typical / uniform
        return ratio, (expert - ratio * chance) / (typical * size * self.problem.scales)

    def minimise(self, start: Array, budget: int) -> tuple[TablePolicy, float]:
        """The best policy found, and the expert's suboptimality under it.

        Penalties differ by orders of magnitude, so their weights are sought as logarithms.
        That also keeps them positive.
        """
        positive = self.problem.nonnegative | self.problem.penalties
        start = start / np.abs(start).max()
        ticks = iter(progress(range(4 * budget + 40), "Searching the grid"))

        def objective(point: Array) -> tuple[float, Array]:
            next(ticks, None)
            importance = np.where(positive, np.exp(point), point)
            ratio, gradient = self(importance)
            ratio += 1e-9
            return np.log(ratio), gradient / ratio * np.where(positive, importance, 1)

        optimize.minimize(
            objective,
            np.where(positive, np.log(np.maximum(start, SMALLEST_SHARE)), start),
            jac=True,
            method="L-BFGS-B",
            bounds=[(np.log(SMALLEST_SHARE), 3) if flag else (-20, 20) for flag in positive],
            options={"maxfun": budget, "maxls": 4, "ftol": 1e-4, "gtol": 2e-3},
        )
        assert self._best is not None
        return self._best[1:]


@dataclasses.dataclass
class TableOracle:
    problem: Problem
    policy: TablePolicy | None = None

    @functools.cached_property
    def _table(self) -> Table:
        return build_table(self.problem) if self.policy is None else self.policy.table

    def __call__(self, weights: Array, samples: Samples) -> Response:
        if self.policy is None or not np.array_equal(weights, self.policy.weights):
            self.policy = self._table.solve(weights, self.policy)
        actions = self.policy(samples.states)
        others = np.vstack([actions[None], samples.actions[None], shuffled(samples.actions)])
        advantages = _Advantages(self._table, samples.states, others)
        count = len(self._table.choices.nodes)
        sums = advantages.under(self.policy, slice(count + 2))
        losses = np.maximum(sums @ weights, 0)
        expert, chance = losses[count + 1].mean(), losses[count + 2 :].mean()
        jacobian = _soft_jacobian(advantages.choices, sums[:count], weights)
        return Response(samples, actions, jacobian, expert / chance if chance else 1.0)


def _soft_jacobian(choices: Array, advantages: Array, weights: Array) -> Array:
    """The derivative of a softmax policy's mean, since a greedy one's is zero or infinite.

    The temperature is linear in the weights, so that rescaling them changes nothing.
    """
    warmth = 0.05 * advantages.mean(axis=(0, 1))
    temperature = max(warmth @ weights, 1e-300)
    energies = advantages @ weights / temperature
    odds = special.softmax(-energies, axis=0)
    centred = choices[:, None] - odds.T @ choices
    slopes = (advantages - energies[..., None] * warmth) / temperature
    return -np.einsum("as,asm,ask->smk", odds, centred, slopes)
