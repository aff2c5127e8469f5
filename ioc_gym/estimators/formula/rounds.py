"""Alternate between the best formula for the rivals, and rivals that do well on that formula."""

from __future__ import annotations

import dataclasses
from functools import partial
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import TINY, Array, chunks, progress
from ioc_gym._runtime.budget import overdue
from ioc_gym.control.sampling.agent import Agent, trained
from ioc_gym.errors import InputError
from ioc_gym.estimators.exam.examiner import LEAST_BUDGET
from ioc_gym.estimators.formula.clone import cloned
from ioc_gym.estimators.formula.columns import Columns
from ioc_gym.estimators.formula.objective import Formula
from ioc_gym.estimators.formula.proposals import Given, Proposals
from ioc_gym.estimators.formula.ranking import Ranking
from ioc_gym.estimators.formula.rivals import LINES_AT_ONCE, SIZES, Rivals
from ioc_gym.estimators.formula.search import Search, ties
from ioc_gym.estimators.formula.terms import Term
from ioc_gym.estimators.formula.totals import Totals
from ioc_gym.estimators.formula.trials import Trials
from ioc_gym.estimators.formula.writing import cost_of, name_of
from ioc_gym.estimators.problem import Problem

DAMPINGS = np.array([[0.01], [1]])  # of the two Newton steps of a descent, in median curvatures
TIE = 0.08  # in the objective


@dataclasses.dataclass(frozen=True)
class Recipe:
    """The numbers that were tuned on bench/everyday.py.

    Attributes:
        price: of a plain term, in the logarithm of the loss.
        floor: the loss below which an imperfect expert's flaws would be fitted.
        lean_votes, constant_votes, descent_votes, agent_votes: how much a rival of each source
            counts. Zero switches that source off.
        descents: in each round.
        cheap_rounds, exams: the rounds before the first fresh agent, and the most such agents.
        agent_steps: of PPO, for a fresh agent.
        settled: the rounds end with an agent that raises the objective by less than this.
    """

    price: float = 0.2
    floor: float = 0.01
    lean_votes: float = 1
    constant_votes: float = 1
    descent_votes: float = 2
    agent_votes: float = 8
    descents: int = 3
    cheap_rounds: int = 2
    exams: int = 6
    agent_steps: float = 2.5e5
    settled: float = 0.25


class Round(NamedTuple):
    """A search's best formula, and how a fresh agent did on it.

    Attributes:
        ties: that formula, and any that did nearly as well.
        distance: of the agent's paths from the clone's, in spreads.
        rise: of the formula's objective, once the agent is among the rivals.
    """

    ties: list[Formula]
    distance: float
    rise: float
    agent: Agent

    @property
    def formula(self) -> Formula:
        return self.ties[0]


class Rounds:
    def __init__(self, problem: Problem, recipe: Recipe) -> None:
        self.problem, self.recipe, seen = problem, recipe, problem.subsample
        self.columns = Columns.of(problem)
        self.trials = Trials(self.columns, problem.samples, problem.template.discount, problem.rng)
        self.clone = cloned(problem.model, seen, problem.rng)
        self.proposals = (Given if self.columns.given else Proposals)(self.columns)
        self._rivals = rivals = Rivals(self.trials, self.clone, seen.states, problem.rng)
        self._tried: list[Formula] = []

        totals = Totals(self.trials, rivals.expert)
        signed = partial(_may_be_negative, problem, self.columns)
        self.ranking = Ranking(totals, recipe.price, recipe.floor, signed)
        for part in chunks(len(rivals.leans), LINES_AT_ONCE):
            self.ranking.add(rivals.along(rivals.leans[part]), recipe.lean_votes)
        for action in np.quantile(seen.actions, [0, 1 / 2, 1], axis=0, method="lower"):
            self.ranking.add(rivals.towards(partial(_constant, action)), recipe.constant_votes)

    def descend(self) -> list[Formula]:
        """Play the cheap rounds, and return the formulas that their rivals favour, best first."""
        for _ in progress(range(self.recipe.cheap_rounds), "Searching for a formula"):
            self._round()
        return self._tried

    def examine(self) -> Round:
        """Play rounds with fresh agents, and return the best against all of their rivals."""
        played = [self._examine(self._tried[0])]
        while played[-1].rise > self.recipe.settled and len(played) < self.recipe.exams:
            if overdue():
                break
            played.append(self._examine(self._round()))
        return min(played, key=self._standing)

    def _standing(self, played: Round) -> float:
        """What the result minimises. The searches leave out the distance, which needs an agent.

        They also pay half as much for length, so that longer formulas get their turn too.
        """
        formula = played.formula
        return self._value(formula) + self.ranking.price_of(formula.terms) + played.distance

    def _round(self) -> Formula:
        formula = self._search(afresh=True)
        for _ in range(self.recipe.descents):
            if overdue():
                break
            self._descend(formula)
            formula = self._search(afresh=False)
        return formula

    def _value(self, formula: Formula) -> float:
        return self.ranking.value(formula.terms, formula.weights)

    def _search(self, afresh: bool) -> Formula:
        self._tried = Search(self.ranking, self.proposals).run(self._tried, afresh)
        if not self._tried:
            raise InputError(
                "No term tells the expert from other policies, as if its actions had no effect. "
                "Check that the model's step uses them."
            )
        return self._tried[0]

    def _descend(self, formula: Formula) -> None:
        """The leans' lines give the formula's slope and curvature by the policy for nothing."""
        rivals, margins = self._rivals, self.ranking.margins(formula.terms, formula.weights)
        lines = margins.reshape(-1, len(SIZES))[: len(rivals.leans)]
        slopes, bends = lines @ (np.sign(SIZES) / SIZES**2), np.abs(lines) @ np.abs(SIZES) ** -3
        steps = -slopes / (bends + DAMPINGS * np.median(bends) + TINY)
        self.ranking.add(rivals.along(rivals.combined(steps)), self.recipe.descent_votes)

    def _examine(self, formula: Formula) -> Round:
        problem, model, rng = self.problem, self.problem.model, self.problem.rng
        agent = trained(
            Agent.fresh(model, self.clone.scale, rng),
            cost_of(problem, self.columns, formula.terms, formula.weights),
            self.trials.pool,
            self.recipe.agent_steps * max(problem.budget, LEAST_BUDGET),
            rng,
        )
        own = self.ranking.count
        self.ranking.add(self._rivals.towards(partial(agent.act, model)), self.recipe.agent_votes)
        return Round(
            ties(self._tried, TIE),
            float(self.ranking.distances[own]),
            self._value(formula) - formula.objective,
            agent,
        )


def _may_be_negative(problem: Problem, columns: Columns, term: Term) -> bool:
    flags = dict(zip(problem.template.features, problem.nonnegative, strict=True))
    return term.is_signed and not flags.get(name_of(term, columns), all(flags.values()))


def _constant(action: Array, states: Array) -> Array:
    return action
