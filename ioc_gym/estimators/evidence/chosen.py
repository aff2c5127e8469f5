"""Weights for discrete actions, with what the expert's choices show of them."""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property

import numpy as np

from ioc_gym._runtime import TINY, Array
from ioc_gym.control.controllers.finite import FiniteSolution
from ioc_gym.control.controllers.task import ControlTask, Indecision
from ioc_gym.control.selection import OptimalControl
from ioc_gym.estimators.aims import MOST_AIMS, Aim, leading, time_in_words
from ioc_gym.estimators.evidence.candidate import Candidate
from ioc_gym.estimators.evidence.choices import Choices
from ioc_gym.estimators.evidence.estimates import (
    BY_SCORES,
    Estimates,
    by_name,
    errors_of,
    to_unit_norm,
    variances_of,
)
from ioc_gym.estimators.evidence.likelihood import Actions, Softened
from ioc_gym.estimators.evidence.newton import Optimum, Prior, inverse
from ioc_gym.estimators.exam.finite import FiniteExaminer
from ioc_gym.estimators.exam.result import Exam
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.finite_features import FiniteFeatures

DECISIVE = 0.5  # of the actions that were never taken; a cost under which fewer lose says nothing
CHANCE = 0.98  # of the loss of choosing at random, from which a fit is no better
DETERMINED = 10  # times the prior's information, from which the data decides a direction
EVIDENT, FEWEST_PAIRS = 4, 20  # standard deviations; and repeated choices, to test the odds at all


@dataclasses.dataclass(frozen=True)
class Exact(Candidate):
    """From the linear program. All is worked out anew from the optimum of the recovered cost."""

    control: OptimalControl = dataclasses.field()
    choices: Choices
    sparse: bool = True  # whether few weights came before clear margins

    @cached_property
    def solution(self) -> FiniteSolution:
        assert isinstance(self.control.solution, FiniteSolution)
        return self.control.solution

    @cached_property
    def exam(self) -> Exam | None:
        """Generic weights may leave ties by which an agent does something else altogether."""
        if not (self.problem.generic_features and self.problem.samples.linked.any()):
            return None
        examiner = FiniteExaminer(self.problem, self.solution.system, None)
        return examiner.examine(self.control.task.cost)

    @cached_property
    def optimal(self) -> Array:
        """Whether each action is, at each decision."""
        return self._at_decisions(self.solution.optimal)

    @cached_property
    def agreement(self) -> float:
        """The share of the expert's choices that are optimal."""
        return float(np.vdot(self.choices.counts, self.optimal) / self.choices.counts.sum())

    @cached_property
    def suboptimality(self) -> float:
        advantages = self._at_decisions(self.solution.plan.advantages) * ~self.optimal
        return self.choices.loss_against_chance(advantages, self.choices.counts)

    @cached_property
    def useless(self) -> bool:
        """A cost under which all actions tie makes any expert optimal."""
        counts, offered = self.choices.counts, self.choices.offered
        losing = np.sum(offered & ~self.optimal, axis=0) @ counts.sum(axis=0)
        passed = np.sum(offered & (counts == 0), axis=0) @ counts.sum(axis=0)
        return bool(losing <= DECISIVE * passed or self.suboptimality >= CHANCE)

    @cached_property
    def explains(self) -> bool:
        return not self.suboptimality and not self.useless

    @cached_property
    def settled(self) -> bool:
        return self.explains

    def _at_decisions(self, table: Array) -> Array:
        stages, states = self.choices.places
        return table[stages, :, states].T


@dataclasses.dataclass(frozen=True)
class Likely(Candidate):
    """From maximum causal entropy.

    Attributes:
        lapses: the share of the expert's choices that seem to be uniformly random.
        counts: of its other choices, or those expected of it if only its occupancy is known.
        mismatch: in that case, the share of its time that the recovered policy spends elsewhere.
    """

    control: OptimalControl = dataclasses.field()
    choices: Choices
    optimum: Optimum[Softened]
    prior: Prior
    counts: Array
    lapses: float = 0.0
    mismatch: float | None = None

    @classmethod
    def on_finite(
        cls, problem: Problem, optimum: Optimum[Softened], prior: Prior, counts: Array
    ) -> Likely:
        choices, samples = optimum.point.choices, problem.samples
        cost, size = at_unit_norm(problem, choices.folding @ optimum.point.weights)
        shown = samples.actions if problem.occupancy is None else None
        noise = Indecision(1 / size, optimum.point.entropy_offset / size)
        control = OptimalControl(ControlTask(cost, samples.states, shown, noise=noise))
        description = f"entropy on {choices.process.shape[2]:,} states"
        estimate = Estimate(cost.vector, description, aims=states_in_words(cost))
        return cls(problem, estimate, control, choices, optimum, prior, counts)

    @cached_property
    def finished(self) -> bool:
        return self.optimum.converged

    @cached_property
    def agreement(self) -> float:
        """The share of the expert's choices that are the likeliest."""
        best = self.optimum.point.local.odds.argmax(axis=0)[None]
        return float(np.take_along_axis(self.counts, best, 0).sum() / self.counts.sum())

    @property
    def commonest(self) -> float:
        """The share of the action that it takes most often."""
        return float(self.counts.sum(axis=1).max() / self.counts.sum())

    @cached_property
    def suboptimality(self) -> float:
        advantages = self.optimum.point.local.advantages
        return self.choices.loss_against_chance(advantages - advantages.min(axis=0), self.counts)

    @cached_property
    def useless(self) -> bool:
        """It must gain more on choosing at random than its weights would gain by luck."""
        surprise = np.vdot(self.counts, self.optimum.point.local.advantages)
        gain = self.counts.sum(axis=0) @ np.log(self.choices.offered.sum(axis=0)) - surprise
        freedom = 0 if (rest := self.undetermined) is None else len(rest) - rest.shape[1]
        return bool(gain < (freedom + EVIDENT * np.sqrt(freedom or 1)) / 2)

    @cached_property
    def explains(self) -> bool:
        return bool(self.choices.places) and self.misfit == 0 and not self.useless

    @cached_property
    def misfit(self) -> float | None:
        """The root mean square by which the odds miss the expert's, 0 if chance could do that, and
        None if too few decisions recur to tell. Pairs of choices give it without bias."""
        counts, odds = self.choices.counts, Actions(self.lapses).odds(self.optimum.point)
        times = counts.sum(axis=0)
        if (pairs := times * (times - 1)).sum() < 2 * FEWEST_PAIRS:
            return None
        excess = np.sum((counts - times * odds) ** 2 - counts * (1 - 2 * odds) - times * odds**2)
        squares, cubes = (odds**2).sum(axis=0), (odds**3).sum(axis=0)
        scatter = np.sqrt(2 * pairs @ np.abs(squares - 2 * cubes + squares**2)) + 1
        return math.sqrt(excess / pairs.sum() / len(odds)) if excess > EVIDENT * scatter else 0.0

    @cached_property
    def undetermined(self) -> Array | None:
        """As columns, the combinations of the terms that the data leaves to the prior.

        None if there are too many terms to tell.
        """
        information, spreads = self.optimum.information, self.prior.spreads
        if not isinstance(information, np.ndarray):
            return None
        strengths, directions = np.linalg.eigh(spreads * information * spreads[:, None])
        return np.asarray(directions[:, strengths <= DETERMINED])

    @cached_property
    def standard_errors(self) -> Array:
        """By the delta method, for the weights at unit norm."""
        information, terms = self.optimum.information, self.optimum.point.weights
        if not isinstance(information, np.ndarray) or self.mismatch is not None:
            return super().standard_errors
        folding = self.choices.folding.toarray()
        slopes = to_unit_norm(folding @ terms) @ folding
        covariance = inverse(information + np.diag(self.prior.spreads**-2.0))
        return np.sqrt(variances_of(slopes, covariance))

    @cached_property
    def estimates(self) -> Estimates | None:
        if self.mismatch is not None:
            return None
        point, actions, spreads = self.optimum.point, Actions(self.lapses), self.prior.spreads
        names, folding = self.problem.template.features, self.choices.folding
        errors = np.full(len(names), np.nan)
        if isinstance(self.optimum.information, np.ndarray):
            precision = actions.outer_product(point) + np.diag(spreads**-2.0)
            errors = errors_of(inverse(precision), spreads, folding.toarray())
        named = by_name(names, folding @ point.weights), by_name(names, errors)
        total, steps = -actions.loss(point), int(self.choices.counts.sum())
        return Estimates(*named, total, steps, BY_SCORES, in_nats=True, lapses=self.lapses)


def at_unit_norm(problem: Problem, weights: Array) -> tuple[Cost, float]:
    """The cost, and the norm that the weights had."""
    size = float(np.linalg.norm(weights)) or 1.0
    return problem.template.with_weights(weights / size), size


def states_in_words(cost: Cost) -> tuple[Aim, ...]:
    """The states that cost more or less than most do, if there is a feature for each."""
    if not isinstance(features := cost.features, FiniteFeatures) or features.marked is None:
        return ()
    costs, system = cost.vector[np.argsort(features.marked)], features.system
    level = float(np.median(costs[~system.terminal]))
    departures, ends = costs - level * ~system.terminal, system.terminal.any()
    sizes = np.abs(departures)
    # A level is paid at every step, and matters only if episodes can end.
    timing = abs(level) * ends * (cost.horizon or 1 / max(1 - cost.discount, 1 / len(costs)))
    total = sizes.sum() + timing + TINY
    aims = [Aim(time_in_words(level), timing / total)]
    for state in np.argsort(-sizes, kind="stable")[:MOST_AIMS]:
        verb = "avoid" if departures[state] > 0 else "reach"
        aims.append(Aim(f"{verb} {system.name_of(state)}", sizes[state] / total))
    return leading(aims)
