"""The paper's idea with a table in place of the polynomial, which kinks cannot defeat.

For trial weights, value iteration gives the advantage of every action. The search minimises the
expert's mean advantage over that of its own actions shuffled among the same states. Measuring
against uniform actions instead would favour costs of effort, under which any small action looks
optimal. The search is not convex.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import optimize

from ioc_gym._runtime import TINY, Array, progress
from ioc_gym._runtime.budget import exhausted
from ioc_gym.control.table import Table, TablePolicy, fits_table, solve_price
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.errors import InputError
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.evidence.table_oracle import Advantages, build_table, examine_on_table
from ioc_gym.estimators.methods.base import Estimator, Suitability
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.tolerances import MINOR, ROUNDING
from ioc_gym.problem.cost import Cost

SAMPLES = 4096  # More would not change the search, whose error is the grid's.
COARSE = 0.4  # of the ticks, which makes a solve six to forty times cheaper
COARSE_SOLVES, FINE_SOLVES = 30, 12  # The search on the fine grid starts close to its end.
UNIFORM_SHARE = 0.02  # keeps the ratio defined for an expert whose action never changes
SMALLEST_SHARE, LARGEST_SHARE = 1e-4, 20  # of an importance, against the start's largest
# The objective is rough at the grid's resolution, so long line searches and tight ends are wasted.
SEARCH = {"maxls": 4, "ftol": 1e-4, "gtol": 2e-3}
FINE_UP_TO = 2  # states; in more, a grid is worth its time only if saturation puts kinks in V
KINKED = 0.05  # the share of the actions on a bound from which it does


class Grid(Estimator):
    name = "grid"

    def check(self, template: Cost) -> None:
        model = template.model
        if not fits_table(model):
            raise InputError(
                f"method='grid' serves up to 4 states and 3 actions, and this model has "
                f"{model.n_states} and {model.n_actions}. Pass method='auto'."
            )
        if template.horizon is not None:
            raise InputError("method='grid' plans without end. Leave out horizon= or method=.")
        if template.discount == 1 and not model.terminates:
            raise InputError(
                "With discount=1 and no terminal states, method='grid' has no finite values. Pass "
                "a discount below 1, or method='kkt'."
            )

    def suitability(self, problem: Problem) -> Suitability:
        model = problem.model
        if problem.needs_sampling or problem.template.horizon:
            return Suitability.UNSUITED
        if problem.needs_table:
            return Suitability.SUITS
        # With a closed form, refinement has already searched every cost that the grid could.
        if not fits_table(model) or problem.template.discount == 1 or problem.linear_quadratic:
            return Suitability.UNSUITED
        worthwhile = model.n_states <= FINE_UP_TO or problem.saturation > KINKED
        return Suitability.FALLBACK if worthwhile else Suitability.UNSUITED

    def price(self, problem: Problem) -> float:
        return 2 * solve_price(problem.template)  # The coarse search takes as long as a fine solve.

    def fit(self, problem: Problem) -> Match:
        match = examine_on_table(problem, *_search(problem))
        return dataclasses.replace(match, interrupted=exhausted())


def _search(problem: Problem) -> tuple[Estimate, TablePolicy]:
    """Search on a coarse grid from the best of several points, and finish on the fine one."""
    samples = problem.uniform_samples(SAMPLES)
    coarse = _Search(problem, build_table(problem, COARSE), samples)
    even = np.ones(len(problem.scales))
    lopsided = np.where(np.eye(len(even)), MINOR, even)
    first = min(progress([even, *lopsided], "Trying weights"), key=lambda trial: coarse(trial)[0])
    policy, table = coarse.minimise(first, COARSE_SOLVES)[0], build_table(problem)
    fine = _Search(problem, table, samples, policy)
    policy, suboptimality = fine.minimise(policy.weights * problem.scales, FINE_SOLVES)
    shape = " x ".join([str(table.lattice.ticks)] * problem.model.n_states)
    return Estimate(policy.weights, f"grid of {shape} states", suboptimality), policy


class _Search:
    """The objective as a function of importances, with its gradient by the envelope theorem."""

    def __init__(
        self, problem: Problem, table: Table, samples: Samples, start: TablePolicy | None = None
    ) -> None:
        self.problem, self.table, self._latest = problem, table, start
        self._advantages = Advantages(table, samples.states, samples.actions[None])
        shares = table.choices.interpolator(samples.actions[None], np.ones(1)).mean(axis=0)
        self._shuffled = (1 - UNIFORM_SHARE) * shares + UNIFORM_SHARE / len(shares)
        self._best: tuple[float, TablePolicy, float] | None = None

    def __call__(self, importance: Array) -> tuple[float, Array]:
        weights = importance / self.problem.scales
        size = np.linalg.norm(weights)
        policy = self._latest = self.table.solve(weights / size, self._latest)
        means = self._advantages.means_under(policy)
        expert, chance = means[-1], self._shuffled @ means[:-1]
        typical = max(chance @ policy.weights, TINY)
        ratio = float(expert @ policy.weights / typical)
        if self._best is None or ratio < self._best[0]:
            uniform = max(means[:-1].mean(axis=0) @ policy.weights, TINY)
            self._best = ratio, policy, ratio * typical / uniform
        return ratio, (expert - ratio * chance) / (typical * size * self.problem.scales)

    def minimise(self, start: Array, solves: int) -> tuple[TablePolicy, float]:
        """The best policy found, and the expert's suboptimality under it.

        Penalties differ by orders of magnitude, so their weights are sought as logarithms.
        That also keeps them positive.
        """
        positive = self.problem.nonnegative | self.problem.penalties
        start = start / np.abs(start).max()
        ticks = iter(progress(range(2 * solves), "Searching the grid"))

        logarithms = np.log([SMALLEST_SHARE, LARGEST_SHARE])

        def objective(point: Array) -> tuple[float, Array]:
            if next(ticks, 0) and exhausted():
                return 0.0, np.zeros_like(point)  # A zero gradient ends the search.
            importance = np.where(positive, np.exp(point), point)
            ratio, gradient = self(importance)
            ratio += ROUNDING
            return np.log(ratio), gradient / ratio * np.where(positive, importance, 1)

        optimize.minimize(
            objective,
            np.where(positive, np.log(np.maximum(start, SMALLEST_SHARE)), start),
            jac=True,
            method="L-BFGS-B",
            bounds=np.where(positive[:, None], logarithms, [-LARGEST_SHARE, LARGEST_SHARE]),
            options={"maxfun": solves, **SEARCH},
        )
        assert self._best is not None
        return self._best[1:]
