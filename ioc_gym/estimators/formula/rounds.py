"""Alternate between the best formula for the rivals, and rivals that do well on that formula."""

from __future__ import annotations

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import Array, progress
from ioc_gym._runtime.budget import overdue
from ioc_gym.control.sampling.agent import Agent, trained
from ioc_gym.errors import InputError
from ioc_gym.estimators.formula.clone import cloned
from ioc_gym.estimators.formula.columns import Columns
from ioc_gym.estimators.formula.objective import Formula
from ioc_gym.estimators.formula.proposals import Proposals
from ioc_gym.estimators.formula.ranking import Ranking
from ioc_gym.estimators.formula.recipe import Recipe
from ioc_gym.estimators.formula.rivals import Rivals
from ioc_gym.estimators.formula.search import Search
from ioc_gym.estimators.formula.terms import TIME
from ioc_gym.estimators.formula.trials import Trials
from ioc_gym.estimators.formula.writing import cost_of, on_demonstrations
from ioc_gym.estimators.problem import Problem


class Round(NamedTuple):
    """The formulas that a search tried, the best first, and a fresh agent on that one.

    `distance` is that of the agent's paths from the clone's, in spreads.
    """

    tried: list[Formula]
    agent: Agent
    distance: float


class Rounds:
    """`tried` has the formulas of the last search, the best first."""

    def __init__(self, problem: Problem, recipe: Recipe) -> None:
        self.problem, self.recipe, seen = problem, recipe, problem.subsample
        self.columns = Columns(problem)
        self.trials = Trials(problem, self.columns, recipe.points)
        self.clone = cloned(problem.model, seen, problem.rng)
        self.proposals = Proposals(problem, self.columns)
        self.tried: list[Formula] = []

        self._rivals = rivals = Rivals(self.trials, self.clone, seen.states, problem.rng)
        self.ranking = Ranking(self.trials, rivals.expert, recipe.price, recipe.floor)
        for paths in rivals.along_leans():
            self.ranking.add(paths, recipe.lean_votes)
        for action in np.quantile(seen.actions, [0, 1 / 2, 1], axis=0, method="lower"):
            self.ranking.add(rivals.towards(partial(_constant, action)), recipe.constant_votes)

    def descend(self) -> None:
        """Play the cheap rounds, which have no agents."""
        for _ in progress(range(self.recipe.cheap_rounds), "Searching for a formula"):
            self._round()

    def examine(self) -> Round:
        """Play rounds with fresh agents, and return the best against all of their rivals."""
        played = [self._examined()]
        while len(played) < self.recipe.exams and not (self._is_settled() or overdue()):
            self._round()
            played.append(self._examined())
        return min(played, key=self._standing)

    def _is_settled(self) -> bool:
        """Whether the rivals since the last search have raised its best objective only a little."""
        terms, weights, before = self.tried[0]
        return self.ranking.value(terms, weights) - before <= self.recipe.settled

    def _standing(self, played: Round) -> float:
        """What the result minimises. The searches leave out the distance, which needs an agent.

        They also pay half as much for length, so that longer formulas get their turn too.
        """
        terms, weights, _ = played.tried[0]
        return self.ranking.value(terms, weights) + self.ranking.price_of(terms) + played.distance

    def _round(self) -> None:
        self._search(afresh=True)
        for _ in range(self.recipe.descents):
            if overdue():
                break
            margins = self.ranking.margins(self.tried[0].terms, self.tried[0].weights)
            self.ranking.add(self._rivals.descents(margins), self.recipe.descent_votes)
            self._search(afresh=False)

    def _search(self, afresh: bool) -> None:
        self.tried = Search(self.ranking, self.proposals).run(self.tried, afresh)
        if not self.tried:
            raise InputError(
                "No term tells the expert from other policies, as if its actions had no effect. "
                "Check that the model's step uses them."
            )

    def _examined(self) -> Round:
        """Train a fresh agent on the best formula, and add it to the rivals."""
        problem, model, rng = self.problem, self.problem.model, self.problem.rng
        best = self._worth_going_on(self.tried[0])
        cost = cost_of(problem, self.columns, best.terms, best.weights)
        fresh, own = Agent.fresh(model, self.clone.scale, rng), len(self.ranking.distances)
        agent = trained(fresh, cost, self.trials.pool, self.recipe.agent_steps, rng)
        self.ranking.add(self._rivals.towards(partial(agent.act, model)), self.recipe.agent_votes)
        return Round([best, *self.tried[1:]], agent, float(self.ranking.distances[own]))

    @cached_property
    def _avoids_endings(self) -> bool:
        """The demonstrations may have been cut short of a goal, so the clone plays on."""
        model = self.problem.model
        if not model.terminates or self.problem.samples.arrivals(model).any():
            return False
        episodes = self.trials.episodes(lambda x, _: self.clone.act(model, x))
        return bool(episodes.arrivals.mean() < 1 / 2)

    def _worth_going_on(self, formula: Formula) -> Formula:
        """If the expert avoids the endings, with a constant under which none of its steps costs.

        Rivals bound that constant only at their own discount, and a patient agent would quit.
        """
        if not self._avoids_endings:
            return formula
        weights = dict(zip(formula.terms, formula.weights, strict=True))
        paid = sum(
            weight * on_demonstrations(term, self.columns) for term, weight in weights.items()
        )
        if (worst := np.max(paid)) > 0:
            weights[TIME] = weights.get(TIME, 0) - worst
        return formula._replace(terms=tuple(weights), weights=np.array(list(weights.values())))


def _constant(action: Array, states: Array) -> Array:
    return action
