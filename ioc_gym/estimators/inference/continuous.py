"""The way to the maximum for continuous actions: single actions first, and then whole paths."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym._runtime.budget import budget
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.errors import InputError
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.evidence.oracles import HORIZON_TOLERANCE
from ioc_gym.estimators.evidence.refinement import FAR_CLOSER
from ioc_gym.estimators.inference.laws import Linear, Optimal
from ioc_gym.estimators.inference.maximum import maximum, origin_of, settled
from ioc_gym.estimators.inference.normal import PLANNED, Normal, PathLikelihood, SingleActions
from ioc_gym.estimators.inference.scatter import Scatter
from ioc_gym.estimators.inference.unknowns import Chart, Unknowns
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.tolerances import LARGE_BUDGET, MINOR

ACTIONS, PATHS = "single actions", "whole paths"
FAR_BEHIND, CLOSE = 3, 0.01  # times the variance that a linear law leaves, and a share besides
BY_LUCK = 1.0  # nats for each estimate, which is twice what chance gains on average


class Comparison(NamedTuple):
    """The shares of the variance that a cost and the baselines leave, in what was `matched`.

    They are of the `column` in which the cost is farthest behind the linear law. `gain` is the
    cost's over the constant in all columns, in nats.
    """

    matched: str
    column: str
    own: float
    linear: float
    constant: float
    gain: float

    def beats_the_constant(self, estimates: int) -> bool:
        return self.gain > BY_LUCK * estimates

    @property
    def far_behind(self) -> bool:
        return self.own > FAR_BEHIND * self.linear + CLOSE


@dataclasses.dataclass(frozen=True)
class Continuous:
    """The maximum of the `likelihood`, which is the `actions`' own or that of the paths."""

    actions: SingleActions[Optimal]
    likelihood: Normal[Optimal]
    numbers: Array
    converged: bool
    noisy: bool

    @classmethod
    def fitted(cls, problem: Problem) -> Continuous:
        law = Optimal.of(Unknowns(problem, len(problem.template.features)))
        actions = SingleActions(problem, law, problem.subsample)
        with budget(LARGE_BUDGET * problem.budget):
            actions, numbers, converged = _far_sighted(actions, _start(actions))
        scatter = Scatter.of(problem)
        noisy = scatter.is_noise(np.sqrt(actions.unexplained(numbers).mean()))
        found = cls(actions, actions, numbers, converged, noisy)
        wanted = problem.question.match == "trajectories"
        if problem.question.match == "auto" and noisy and has_paths(problem):
            wanted = scatter.lasts or not found.evidence(numbers).explains
        if not wanted:
            return found
        paths = PathLikelihood(problem, actions.given, problem.samples)
        with budget(LARGE_BUDGET * problem.budget):
            return cls(actions, paths, *settled(paths, law.chart, numbers), noisy)

    def on(self, samples: Samples) -> Continuous:
        return dataclasses.replace(self, actions=dataclasses.replace(self.actions, shown=samples))

    def evidence(self, numbers: Array) -> Match:
        """Of the optimal actions at these numbers."""
        law = self.actions.law
        problem = law.unknowns.posed(self.actions.problem, numbers)
        weights = numbers[: law.unknowns.count]
        estimate = Estimate(weights / np.linalg.norm(weights), f"the likelihood of {self.matched}")
        few = law.samples.take(np.arange(0, len(law.samples), len(law.samples) // PLANNED + 1))
        return Match.examine(problem, estimate, law.oracle.at(few).on(problem))

    @property
    def matched(self) -> str:
        return PATHS if isinstance(self.likelihood, PathLikelihood) else ACTIONS

    def compared(self) -> Comparison:
        own, samples = self.likelihood, self.likelihood.samples
        kind: type[Normal[Any]] = type(own)
        (linear, gains), (constant, level) = (
            fitted_baseline(kind(own.problem, Linear(own.problem, samples, degree), samples))
            for degree in (1, 0)
        )
        shares = np.array(
            [own.unexplained(self.numbers), linear.unexplained(gains), constant.unexplained(level)]
        )
        worst = np.argmax(shares[0] / (FAR_BEHIND * shares[1] + CLOSE))
        gain = (constant.loss(level) - own.loss(self.numbers)) / own.inflation(self.numbers)
        ours, by_line, by_constant = shares[:, worst].tolist()
        return Comparison(self.matched, own.names[worst], ours, by_line, by_constant, gain)


def fitted_baseline(likelihood: Normal[Linear]) -> tuple[Normal[Linear], Array]:
    """It, and the gains at its maximum."""
    chart = Chart.plain(likelihood.given.least_squares())
    return likelihood, maximum(origin_of(likelihood, chart))[0].numbers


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
