"""The estimator of Wang, Zhang and Ringh.

The Bellman residual psi = cost + discount * E V(x') - V(x) of an optimal expert is non-negative,
and zero where the expert acts. So minimise its mean over the demonstrations, among the residuals
that are weighted sums of squares on a box and have mean 1 there.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym.data.checks.structure import FEWEST_SAMPLES
from ioc_gym.errors import InputError
from ioc_gym.estimators.evidence.oracles import smooth_oracle
from ioc_gym.estimators.methods.base import Estimator, Suitability
from ioc_gym.estimators.methods.sos_program import NoSolution, estimate_at
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.tolerances import NUMERICAL, TOLERATED_BIAS
from ioc_gym.problem.cost import Cost, altered
from ioc_gym.wsos.basis import basis_size

LADDER = ((2, 2), (3, 3), (4, 3), (5, 4), (7, 5), (10, 8))
LOWEST = (1, 1)  # too coarse for anything nonlinear, but a start for refinement
AFFORDABLE_NODES, AFFORDABLE_AT_LOWEST = 500, 1500  # solves of about 0.3 s and 3 s
SETTLED = TOLERATED_BIAS / 2  # the change of the importances from one degree to the next
STAND_IN_DISCOUNT = 0.99  # for an undiscounted task, where the program supplies only a start


class SumOfSquares(Estimator):
    name, takes_degrees = "sos", True
    can_be_exact = True

    def check(self, template: Cost) -> None:
        if template.discount == 1 and template.horizon is None:
            raise InputError(
                "discount=1 leaves the value function of method='sos' undefined. Pass a discount "
                "below 1, or method='kkt' or 'auto'."
            )

    def suitability(self, problem: Problem) -> Suitability:
        if problem.degrees is not None:
            return Suitability.SUITS
        # No polynomial follows the kinks that call for a table or for sampling.
        kinked = problem.needs_sampling or problem.needs_table
        if kinked or _nodes(problem, LOWEST) > AFFORDABLE_AT_LOWEST:
            return Suitability.UNSUITED
        suits = _ladder(problem) and problem.template.discount < 1
        return Suitability.SUITS if suits else Suitability.FALLBACK

    def price(self, problem: Problem) -> float:
        """The program hardly calls the model; the check of its weights does."""
        if problem.degrees is not None:  # They ask for this estimator, so it goes first.
            return 0.0
        return FEWEST_SAMPLES * smooth_oracle(problem, problem.samples).price

    def fit(self, problem: Problem) -> Estimate:
        if problem.template.discount == 1:
            template = altered(problem.template, discount=STAND_IN_DISCOUNT)
            problem = dataclasses.replace(problem, template=template)
        return estimate(problem)


def estimate(problem: Problem) -> Estimate:
    """Solve at the given degrees, or raise the degrees until the weights settle."""
    if problem.degrees is not None:
        return estimate_at(problem, problem.degrees)
    best: Estimate | None = None
    for degrees in _ladder(problem):
        try:
            previous, best = best, estimate_at(problem, degrees)
        except NoSolution:
            continue
        if best.suboptimality < NUMERICAL or (previous and _settled(problem, previous, best)):
            break
    return best or estimate_at(problem, LOWEST)


def _nodes(problem: Problem, degrees: tuple[int, int]) -> int:
    return basis_size(len(problem.model.names), 2 * degrees[0])


def _ladder(problem: Problem) -> list[tuple[int, int]]:
    """A linear system's value is quadratic, so no higher degree could describe it better."""
    ladder = LADDER[:1] if problem.linear_quadratic else LADDER
    return [degrees for degrees in ladder if _nodes(problem, degrees) <= AFFORDABLE_NODES]


def _settled(problem: Problem, lower: Estimate, higher: Estimate) -> bool:
    change = problem.importance(higher.weights) - problem.importance(lower.weights)
    return bool(np.linalg.norm(change) < SETTLED)
