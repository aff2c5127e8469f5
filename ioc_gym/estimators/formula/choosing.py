"""The formula under which an expert's discrete choices are likeliest.

If the expert's policy is followed afterwards, what another action would have cost is linear in the
formula (Hotz and Miller, 1993). So one mesh of that policy serves a whole search.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ioc_gym._runtime import Array
from ioc_gym.control.choices.mesh import Mesh
from ioc_gym.estimators.evidence.choices import TICKS
from ioc_gym.estimators.formula.exact import PRICE
from ioc_gym.estimators.formula.objective import Formula, MarginLoss, Objective
from ioc_gym.estimators.formula.rounds import Rounds
from ioc_gym.estimators.formula.search import REMEMBERED, Search
from ioc_gym.estimators.formula.terms import Term
from ioc_gym.estimators.formula.totals import Bins, polynomial_totals
from ioc_gym.estimators.formula.writing import expression
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.expressions import Expression

DECISIONS = 2000
FLOOR = 0.02  # nats a choice; about what the blur of a mesh costs an exact formula


def likeliest(problem: Problem, rounds: Rounds) -> list[Formula]:
    """From the formulas that the rivals favour. Returns all that were tried, the best first."""
    known = {term.form for formula in rounds.tried[:REMEMBERED] for term in formula.terms}

    def allows(term: Term) -> bool:
        """Any other knot costs a solve of the mesh for each bin that it moves into."""
        return term.is_quadratic or not term.has_fitted_knot or term.form in known

    return Search(Choosing(problem, rounds), rounds.proposals, allows).run(rounds.tried)


class Choosing(Objective):
    """A margin is what an action that the expert passed over costs more than the one it took."""

    ridge = 1e-10  # Any more would choose among formulas that make every choice.

    def __init__(self, problem: Problem, rounds: Rounds) -> None:
        super().__init__(rounds.columns, PRICE, FLOOR)
        model, discount = problem.model, problem.template.discount
        seen = problem.uniform_samples(DECISIONS)
        mesh = Mesh.around(model, seen.states, TICKS[model.n_states])
        self._process, self._onward = mesh.process(discount), mesh.onward(seen.states, discount)
        labels, every = mesh.choices, np.c_[: len(mesh.choices)]
        self._taken = labels.index(seen.actions) == every  # (action, decision)
        self._policy = 1.0 * (labels.index(rounds.clone.act(model, mesh.nodes)) == every)[None]
        self.emphasis = np.full(self._taken.size - len(seen), 1 / len(seen))

        states = np.vstack([mesh.nodes, seen.states])
        self._points = np.tile(states, (len(labels), 1)), np.repeat(labels.all, len(states), axis=0)
        values = self.columns.values(*self._points)
        self._moments = np.array([self._regrets(column * values) for column in values])
        self._solved: dict[Term, Array] = {}

    def totals(self, term: Term) -> Array:
        if term.is_quadratic:
            return polynomial_totals(term, self._moments)
        if not term.has_fitted_knot:
            return self._solve(term)
        bins = Bins.of(term.quantity, self.columns)
        edge, mixture = bins.mixture(term.knot)
        ends = (term._replace(knot=bins.low + bins.width * each) for each in (edge, edge + 1))
        return mixture @ np.vstack([self._solve(end) for end in ends])

    def loss(self, margins: Array) -> MarginLoss:
        """Logistic, as if the expert had chosen between each pair by a softmax."""
        odds, shares = special.expit(-margins), self.emphasis
        surprise = float(shares @ np.logaddexp(0, -margins))
        return MarginLoss(surprise, -shares * odds, shares * odds * (1 - odds))

    def _solve(self, term: Term) -> Array:
        if term not in self._solved:
            model, text = self.columns.model, expression(term, self.columns.texts)
            costs = Expression(text, model.state_names, model.action_names)(*self._points)
            self._solved[term] = self._regrets(costs[None])
        return self._solved[term]

    def _regrets(self, costs: Array) -> Array:
        """From rows of costs at the points to rows of margins."""
        actions, decisions = self._taken.shape
        at_nodes, here = np.split(costs.T.reshape(actions, -1, len(costs)), [-decisions], axis=1)
        followed = np.einsum("san,ank->snk", self._policy, at_nodes)
        values = self._process.totals(self._policy, followed)[0]
        to_go = here + (self._onward @ values).reshape(here.shape)
        return np.asarray(to_go - np.einsum("ao,aok->ok", self._taken, to_go))[~self._taken].T
