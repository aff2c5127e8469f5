"""The formula under which an expert's discrete choices are likeliest.

If the expert's policy is followed afterwards, what another action would have cost is linear in the
formula (Hotz and Miller, 1993). So one mesh of that policy serves a whole search.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from ioc_gym._runtime import Array
from ioc_gym.control.choices.mesh import Mesh
from ioc_gym.control.sampling.agent import Agent
from ioc_gym.estimators.evidence.choices import TICKS
from ioc_gym.estimators.formula.exact import PRICE
from ioc_gym.estimators.formula.objective import Formula, MarginLoss, Objective
from ioc_gym.estimators.formula.proposals import Proposals
from ioc_gym.estimators.formula.ranking import Ranking
from ioc_gym.estimators.formula.search import REMEMBERED, Search
from ioc_gym.estimators.formula.terms import Term
from ioc_gym.estimators.formula.totals import polynomial_totals
from ioc_gym.estimators.formula.writing import expression
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.expressions import Expression

DECISIONS = 2000
FLOOR = 0.02  # nats a choice; about what the blur of a mesh costs an exact formula
NUDGE = 1e-2  # of a knot, in spreads


def likeliest(
    problem: Problem, ranking: Ranking, clone: Agent, tried: list[Formula]
) -> list[Formula]:
    """From the formulas that the rivals favour. Returns all that were tried, the best first."""
    known = {term.form for formula in tried[:REMEMBERED] for term in formula.terms}

    def allows(term: Term) -> bool:
        """Any other knot costs a solve of the mesh whenever it moves."""
        return term.is_quadratic or not term.has_fitted_knot or term.form in known

    search = Search(Choosing(problem, ranking, clone), Proposals(ranking.columns, allows))
    return search.run(tried, afresh=True)


class Choosing(Objective):
    """A margin is what an action that the expert passed over costs more than the one it took."""

    ridge = 1e-10  # Any more would choose among formulas that make every choice.

    def __init__(self, problem: Problem, ranking: Ranking, clone: Agent) -> None:
        super().__init__(ranking.columns, PRICE, FLOOR, ranking.signed)
        model, discount = problem.model, problem.template.discount
        seen = problem.uniform_samples(DECISIONS)
        mesh = Mesh.around(model, seen.states, TICKS[model.n_states])
        labels = mesh.choices
        self._process, self._onward = mesh.process(discount), mesh.onward(seen.states, discount)
        every, self._decisions = np.c_[: len(labels)], len(seen)
        self._taken = labels.index(seen.actions) == every
        self._policy = 1.0 * (labels.index(clone.act(model, mesh.nodes)) == every)[None]
        states = np.vstack([mesh.nodes, seen.states])
        self._points = np.tile(states, (len(labels), 1)), np.repeat(labels.all, len(states), axis=0)
        self._totals: dict[Term, Array] = {}

    @property
    def count(self) -> int:
        return self._taken.size - self._decisions

    def totals(self, term: Term) -> Array:
        if term.is_quadratic:
            return polynomial_totals(term, self._moments)
        if term not in self._totals:
            costs = [self._costs(term)]
            if term.has_fitted_knot:
                nudge = NUDGE * self.columns.spread[term.columns[0]]
                moved = self._costs(term._replace(knot=term.knot + nudge))
                costs.append((moved - costs[0]) / nudge)
            self._totals[term] = self._regrets(np.array(costs))
        return self._totals[term]

    def size(self, term: Term) -> float:
        return float(np.abs(self.totals(term)[0]).mean())

    def loss(self, margins: Array) -> MarginLoss:
        """Logistic, as if the expert had chosen between each pair by a softmax."""
        odds, share = special.expit(-margins), 1 / self._decisions
        surprise = float(np.logaddexp(0, -margins).sum())
        return MarginLoss(share * surprise, -share * odds, share * odds * (1 - odds))

    @cached_property
    def _moments(self) -> Array:
        values = self.columns.values(*self._points).T
        values = np.vstack([values, np.ones_like(values[0])])
        products = (values[:, None] * values).reshape(len(values) ** 2, -1)
        return self._regrets(products).reshape(len(values), len(values), -1)

    def _costs(self, term: Term) -> Array:
        model, text = self.columns.model, expression(term, self.columns.texts)
        return Expression(text, model.state_names, model.action_names)(*self._points)

    def _regrets(self, costs: Array) -> Array:
        """From rows of costs at the points to rows of margins."""
        by_action = costs.T.reshape(len(self._taken), -1, len(costs))
        at_nodes, here = np.split(by_action, [-self._decisions], axis=1)
        followed = np.einsum("san,ank->snk", self._policy, at_nodes)
        values = self._process.totals(self._policy, followed)[0]
        to_go = here + (self._onward @ values).reshape(here.shape)
        return np.asarray(to_go - np.einsum("ao,aok->ok", self._taken, to_go))[~self._taken].T
