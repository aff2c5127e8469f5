"""The way to the maximum for continuous actions: single actions first, and then whole paths."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym._runtime.budget import budget
from ioc_gym.errors import InputError
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.evidence.oracles import HORIZON_TOLERANCE
from ioc_gym.estimators.evidence.refinement import FAR_CLOSER
from ioc_gym.estimators.inference.baselines import compared
from ioc_gym.estimators.inference.estimated import Estimated, estimated
from ioc_gym.estimators.inference.laws import Optimal
from ioc_gym.estimators.inference.maximum import Evaluation, origin_of, settled
from ioc_gym.estimators.inference.normal import PLANNED, Normal, PathLikelihood, SingleActions
from ioc_gym.estimators.inference.scatter import Scatter
from ioc_gym.estimators.inference.unknowns import Unknowns
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.tolerances import LARGE_BUDGET, MINOR


def of_actions(problem: Problem) -> Estimated:
    """Maximise the likelihood of single actions, and then that of paths if it is called for."""
    law = Optimal.of(Unknowns(problem, len(problem.template.features)))
    actions = SingleActions(problem, law, problem.subsample)
    with budget(LARGE_BUDGET * problem.budget):
        actions, numbers, converged = _far_sighted(actions, _start(actions))
    scatter = Scatter(problem)
    noisy = scatter.is_noise(np.sqrt(actions.unexplained(numbers).mean()))
    by_paths = problem.question.match == "trajectories"
    if problem.question.match == "auto" and noisy and has_paths(problem):
        by_paths = scatter.lasts or not _evidence(actions, numbers, actions.matched).explains
    likelihood: Normal[Optimal] = actions
    if by_paths:
        likelihood = PathLikelihood(problem, actions.given, problem.samples)
        with budget(LARGE_BUDGET * problem.budget):
            numbers, converged = settled(likelihood, law.chart, numbers)

    def examine(point: Evaluation, rounded: Array) -> tuple[Match, float, int]:
        is_common = point.likelihood is likelihood
        own = actions if is_common else replace(actions, shown=point.likelihood.samples)
        return _evidence(own, rounded, likelihood.matched), *own.log_likelihood(point.numbers)

    found = estimated(origin_of(likelihood, law.chart(numbers)), law.unknowns, examine)
    return replace(found, finished=converged, comparison=compared(likelihood, numbers), noisy=noisy)


def _evidence(actions: SingleActions[Optimal], numbers: Array, matched: str) -> Match:
    """Compare the optimal actions at these numbers with some of the expert's."""
    law = actions.law
    problem, weights = law.unknowns.posed(actions.problem, numbers), numbers[: law.unknowns.count]
    estimate = Estimate(weights / np.linalg.norm(weights), f"the likelihood of {matched}")
    few = law.samples.take(np.arange(0, len(law.samples), len(law.samples) // PLANNED + 1))
    return Match.examine(problem, estimate, law.oracle.at(few).on(problem))


def has_paths(problem: Problem) -> bool:
    moved = ~problem.exogenous[: problem.model.n_states]
    return bool(problem.samples.linked.any() and moved.any())


def _start(actions: SingleActions[Optimal]) -> Array:
    """The likeliest of an earlier estimate, of the penalties alike, and of all features alike."""
    problem, law = actions.problem, actions.given
    guesses = [1.0 * law.positive, np.ones(len(law.positive))]
    if problem.first_guess is not None:
        own = problem.importance(problem.first_guess)
        guesses.insert(0, np.where(law.positive & (own < MINOR**4), MINOR**2, own))
    starts = [law.unknowns.first(problem.weights(each)) for each in guesses if each.any()]
    losses = list(map(actions.loss, starts))
    if min(losses) == np.inf:
        raise InputError(
            "No first weights have an optimal policy, so the likelihood has no start. Add a "
            "feature for effort, such as the square of each action, or give other first guesses."
        )
    return starts[np.argmin(losses)]


def _far_sighted(
    actions: SingleActions[Optimal], numbers: Array
) -> tuple[SingleActions[Optimal], Array, bool]:
    """The maximum, with plans so long that longer ones would change little of the misfit."""
    while True:
        numbers, converged = settled(actions, actions.given.chart, numbers)
        misfit = np.sqrt(actions.unexplained(numbers).mean())
        longer = actions.law.oracle.longer(max(HORIZON_TOLERANCE, misfit / FAR_CLOSER))
        if longer is None or not converged:
            return actions, numbers, converged
        law = Optimal(actions.given.unknowns, longer)
        farther = SingleActions(actions.problem, law, actions.shown)
        if farther.loss(numbers) == np.inf:
            return actions, numbers, converged
        actions = farther
