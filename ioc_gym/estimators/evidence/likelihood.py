"""The likelihood of maximum causal entropy (Ziebart, Bagnell and Dey, 2010).

The expert takes an action with probability exp(V - Q), where V is the soft minimum of Q. The slope
of Q by the weights is the features' expected sum, so one linear solve gives every derivative.
"""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import LinearOperator

from ioc_gym._runtime import TINY, Array
from ioc_gym.control.choices.process import OptimalPolicy, Staged, soft_minimum
from ioc_gym.estimators.evidence.choices import Choices
from ioc_gym.estimators.evidence.newton import Local, Prior

MOST_TERMS, MOST_ENTRIES = 1000, 3e7  # for which the information is formed as a matrix
WIDE, WAYPOINT = 100.0, 3.0  # spreads in nats a step: of a feature, and of one state among all


@dataclasses.dataclass(frozen=True)
class Softened:
    """The noisy optimum for some weights, in nats. Each step also costs the `entropy_offset`."""

    choices: Choices
    weights: Array
    entropy_offset: float
    start: OptimalPolicy | None = None

    def moved(self, weights: Array) -> Softened:
        return Softened(self.choices, weights, self.entropy_offset, self.plan)

    @cached_property
    def plan(self) -> OptimalPolicy:
        process = self.choices.process
        costs = self.choices.costs(self.weights) + self.entropy_offset * ~process.terminal
        return process.solve(costs, 1.0, self.start)

    @cached_property
    def local(self) -> OptimalPolicy:
        """The policy at the expert's decisions, indexed (action, decision)."""
        return soft_minimum(self.choices.to_go(self.weights, self.plan.values), 1.0)

    @cached_property
    def _followed(self) -> sparse.csr_array:
        """The mean terms of a step under the policy, with a row for each stage and state."""
        stages, actions, count = self.plan.odds.shape
        columns = np.tile(np.arange(actions * count).reshape(actions, count).T.ravel(), stages)
        odds, starts = self.plan.odds.swapaxes(1, 2).ravel(), np.r_[: len(columns) + 1 : actions]
        policy = sparse.csr_array((odds, columns, starts), (stages * count, actions * count))
        return policy @ self.choices.design

    def slopes(self, directions: Array | None = None) -> Array:
        """The advantages' slopes along directions, or else terms: (action, decision, slope)."""
        choices, (stages, _, count) = self.choices, self.plan.odds.shape
        steps, here = (
            each.toarray() if directions is None else each @ directions
            for each in (self._followed, choices.here)
        )
        totals = choices.process.totals(self.plan.odds, steps.reshape(stages, count, -1))
        here += choices.onward @ totals.reshape(stages * count, -1)  # In place, since it is large.
        to_go = here.reshape(*choices.counts.shape, -1)
        return np.subtract(to_go, np.einsum("ao,aok->ok", self.local.odds, to_go), out=to_go)

    def pulled_back(self, forces: Array) -> Array:
        """The slope by the weights of the sum of the costs to go, each times its force."""
        sources = (forces.ravel() @ self.choices.onward).reshape(self.plan.values.shape)
        visits = self.choices.process.visits(self.plan.odds, sources)
        return forces.ravel() @ self.choices.here + visits.ravel() @ self._followed

    @property
    def has_few_terms(self) -> bool:
        """Whether the slopes by all terms can be held at once."""
        size, rows = self.choices.n_terms, max(self.choices.counts.size, self.plan.odds.size)
        return size <= MOST_TERMS and size * rows <= MOST_ENTRIES

    def information(self, attendance: Array) -> Array | LinearOperator:
        """Fisher's, if the expert chooses so many times at each decision."""
        shares, size = attendance * self.local.odds, self.choices.n_terms
        if self.has_few_terms:
            rows = self.slopes().reshape(-1, size)
            rows *= np.sqrt(shares).reshape(-1, 1)
            return rows.T @ rows

        def times(direction: Array) -> Array:
            return self.pulled_back(shares * self.slopes(direction.reshape(-1, 1))[..., 0])

        return LinearOperator((size, size), times, dtype=float)


@dataclasses.dataclass
class Actions:
    """The negative log-likelihood of the choices. It needs no next state, and no whole episode.

    A share of them may be `lapses`, which are uniformly random. Unless that is 0 it is estimated
    too, by expectation maximisation.
    """

    lapses: float = 0.0

    def odds(self, point: Softened) -> Array:
        return (1 - self.lapses) * point.local.odds + self.lapses * point.choices.at_random

    def meant(self, point: Softened) -> Array:
        """The counts without their likely lapses."""
        shares = (1 - self.lapses) * point.local.odds / (self.odds(point) + TINY)
        return point.choices.counts * (shares if self.lapses else 1)

    def outer_product(self, point: Softened) -> Array:
        """The sum of the outer products of the single choices' scores."""
        counts, meant = point.choices.counts, self.meant(point)
        slopes = point.slopes().reshape(counts.size, -1)
        return np.asarray(slopes.T * np.ravel(meant**2 / np.maximum(counts, 1)) @ slopes)

    def near(self, point: Softened) -> Local[Softened]:
        self.lapses = float(1 - self.meant(point).sum() / point.choices.counts.sum())
        attendance = (counts := self.meant(point)).sum(axis=0)
        gradient = point.pulled_back(counts - attendance * point.local.odds)
        return Local(gradient, point.information(attendance), self.loss)

    def loss(self, point: Softened) -> float:
        if self.lapses:
            return -float(special.xlogy(point.choices.counts, self.odds(point)).sum())
        return float(np.vdot(point.choices.counts, point.local.advantages))


@dataclasses.dataclass
class Occupancy:
    """The convex dual of matching the time spent in each state, over so many `episodes`.

    With a horizon, that time may count an episode's last state, which costs nothing. Then no one
    loss has the mismatch for its gradient, and a step is judged with the mean of that state's part
    before and after it. `terms` are indexed (term, state).
    """

    times: Array
    start: Array
    episodes: float
    counts_last: bool
    terms: sparse.csr_array
    _latest: tuple[Softened, Array, Array] | None = None

    def visits(self, point: Softened) -> tuple[Array, Array]:
        """The policy's time by (stage, state), and any in last states that `times` counts too."""
        if self._latest is None or self._latest[0] is not point:
            visits, last = point.choices.process.occupancy(point.plan.odds, self.start)
            self._latest = point, visits, self.counts_last * last
        return self._latest[1:]

    def attendance(self, point: Softened, visits: Array) -> Array:
        """How often a policy with these `visits` would choose at each decision."""
        return np.asarray(self.episodes * visits[point.choices.places].clip(0))

    def near(self, point: Softened) -> Local[Softened]:
        visits, last = self.visits(point)
        process, terms = point.choices.process, self.terms

        def loss(trial: Softened) -> float:
            ended = self.visits(trial)[1] if self.counts_last else last
            paid = terms @ (self.times - (last + ended) / 2) @ (trial.weights - point.weights)
            return float(self.episodes * (paid - self.start @ trial.plan.values[0]))

        gradient = self.episodes * (terms @ (self.times - last - visits.sum(axis=0)))
        if not (isinstance(process, Staged) and point.has_few_terms):
            return Local(gradient, point.information(self.attendance(point, visits)), loss)
        slopes = process.occupancy_slopes(point.plan.odds, visits, terms.toarray("F").T)
        information, drift = (self.episodes * (terms @ each) for each in slopes)
        return Local(gradient, information, loss, drift if self.counts_last else None)


def finite_prior(choices: Choices, positive: Array) -> Prior:
    return Prior(np.where(choices.waypoints, WAYPOINT, WIDE / choices.sizes), positive)
