"""The likelihood of maximum causal entropy (Ziebart, Bagnell and Dey, 2010), and its optimum.

The expert takes an action with probability exp(V - Q), where V is the soft minimum of Q. The slope
of Q by the weights is the features' expected sum, so one linear solve gives every derivative.
"""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from ioc_gym._runtime import Array, progress
from ioc_gym.control.choices.process import Plan, soft_minimum
from ioc_gym.estimators.evidence.choices import Choices

MOST_TERMS, MOST_ENTRIES = 1000, 3e7  # for which the information is formed as a matrix
MOST_ITERATIONS, CG_STEPS = 200, 50
CG_TOLERANCE = 0.05
MANY = 1000  # times the tolerance, for a gain that is spread over more weights than that
WIDE, WAYPOINT = 100.0, 3.0  # spreads in nats a step: of a feature, and of one state among all
FIRST_GUESS = 1e-3  # of its spread, for a weight that must be positive
FIRST_RADIUS, GROWTH, SHRINKAGE = 0.3, 3, 2
SUFFICIENT = 0.1  # of the gain that a step's slope promises
TO_THE_BOUND = 0.9  # the most of the way to zero that a step takes a positive weight


@dataclasses.dataclass(frozen=True)
class Softened:
    """The noisy optimum for some weights, which are in nats. Each step also costs the `rent`."""

    choices: Choices
    weights: Array
    rent: float
    start: Plan | None = None

    @cached_property
    def plan(self) -> Plan:
        process = self.choices.process
        costs = self.choices.costs(self.weights) + self.rent * ~process.terminal
        return process.solve(costs, 1.0, self.start)

    @cached_property
    def local(self) -> Plan:
        """At the occasions."""
        return soft_minimum(self.choices.to_go(self.weights, self.plan.values), 1.0)

    @cached_property
    def _followed(self) -> sparse.csr_array:
        """The mean terms of a step under the policy, with a row for each stage and state."""
        stages, actions, count = self.plan.odds.shape
        columns = np.tile(np.arange(actions * count).reshape(actions, count).T.ravel(), stages)
        entries = (
            self.plan.odds.swapaxes(1, 2).ravel(),
            columns,
            np.arange(0, len(columns) + 1, actions),
        )
        return sparse.csr_array(entries, (stages * count, actions * count)) @ self.choices.design

    def slopes(self, directions: Array | None = None) -> Array:
        """Of the advantages, along directions or else terms: (action, occasion, direction)."""
        choices, (stages, _, count) = self.choices, self.plan.odds.shape
        steps, here = (
            each.toarray() if directions is None else each @ directions
            for each in (self._followed, choices.here)
        )
        totals = choices.process.totals(self.plan.odds, steps.reshape(stages, count, -1))
        to_go = here + choices.onward @ totals.reshape(stages * count, -1)
        to_go = to_go.reshape(*choices.counts.shape, -1)
        return to_go - np.einsum("ao,aok->ok", self.local.odds, to_go)

    def pulled_back(self, forces: Array) -> Array:
        """The slope by the weights of the sum of the costs to go, each times its force."""
        sources = (forces.ravel() @ self.choices.onward).reshape(self.plan.values.shape)
        visits = self.choices.process.visits(self.plan.odds, sources)
        return forces.ravel() @ self.choices.here + visits.ravel() @ self._followed

    def information(self, attendance: Array) -> Array | LinearOperator:
        """Fisher's, if the expert chooses so many times at each occasion."""
        shares, size = attendance * self.local.odds, self.choices.n_terms
        if size <= MOST_TERMS and size * max(shares.size, self.plan.odds.size) <= MOST_ENTRIES:
            rows = (self.slopes() * np.sqrt(shares)[..., None]).reshape(-1, size)
            return rows.T @ rows

        def times(direction: Array) -> Array:
            return self.pulled_back(shares * self.slopes(direction.reshape(-1, 1))[..., 0])

        return LinearOperator((size, size), times, dtype=float)


class Local(NamedTuple):
    """A loss near some weights. `attendance` is how often each occasion counts."""

    gradient: Array
    attendance: Array


class Evidence(Protocol):
    def near(self, point: Softened) -> Local: ...

    def loss(self, point: Softened) -> float:
        """In nats, as it stands for a step from the last point that it was asked to be near."""


@dataclasses.dataclass
class Actions:
    """The negative log-likelihood of the choices. It needs no next state, and no whole episode.

    A share of them may be `lapses`, which are uniformly random. Unless that is 0 it is estimated
    too, by expectation maximisation.
    """

    lapses: float = 0.0

    def odds(self, point: Softened) -> Array:
        return (1 - self.lapses) * point.local.odds + self.lapses / len(point.local.odds)

    def meant(self, point: Softened) -> Array:
        """The counts without their likely lapses."""
        if not self.lapses:
            return point.choices.counts
        return point.choices.counts * (1 - self.lapses) * point.local.odds / self.odds(point)

    def near(self, point: Softened) -> Local:
        self.lapses = float(1 - self.meant(point).sum() / point.choices.counts.sum())
        attendance = (counts := self.meant(point)).sum(axis=0)
        return Local(point.pulled_back(counts - attendance * point.local.odds), attendance)

    def loss(self, point: Softened) -> float:
        surprises = -np.log(self.odds(point)) if self.lapses else point.local.advantages
        return float(np.vdot(point.choices.counts, surprises))


@dataclasses.dataclass
class Occupancy:
    """The convex dual of matching the time spent in each state, over so many `episodes`.

    With a horizon, that time counts an episode's last state, which costs nothing. Each step of the
    search takes that state's part from the policy at hand.
    """

    times: Array
    start: Array
    episodes: float
    counts_last: bool

    def times_under(self, point: Softened) -> Array:
        visits, last = point.choices.process.occupancy(point.plan.odds, self.start)
        return visits.sum(axis=0) + self.counts_last * last

    def near(self, point: Softened) -> Local:
        choices = point.choices
        visits, last = choices.process.occupancy(point.plan.odds, self.start)
        terms = choices.design[: len(self.start)]
        self._paid = (self.times - self.counts_last * last) @ terms
        gradient = self._paid - visits.sum(axis=0) @ terms
        return Local(self.episodes * gradient, self.episodes * visits[choices.places].clip(0))

    def loss(self, point: Softened) -> float:
        return float(
            self.episodes * (self._paid @ point.weights - self.start @ point.plan.values[0])
        )


@dataclasses.dataclass(frozen=True)
class Prior:
    """A wide normal law on the weights, times each `positive` one, which keeps it off zero."""

    spreads: Array
    positive: Array

    @classmethod
    def for_finite(cls, choices: Choices, positive: Array) -> Prior:
        return cls(np.where(choices.waypoints, WAYPOINT, WIDE / choices.sizes), positive)

    @property
    def start(self) -> Array:
        return FIRST_GUESS * self.spreads * self.positive

    def loss(self, weights: Array) -> float:
        return float(
            np.square(weights / self.spreads).sum() / 2 - np.log(weights[self.positive]).sum()
        )

    def derivatives(self, weights: Array) -> tuple[Array, Array]:
        barrier = self.positive / np.where(self.positive, weights, 1)
        return weights / self.spreads**2 - barrier, self.spreads**-2.0 + barrier**2


class Optimum(NamedTuple):
    point: Softened
    information: Array | LinearOperator  # of the evidence alone
    converged: bool


def maximise(start: Softened, evidence: Evidence, prior: Prior, enough: float) -> Optimum:
    """Newton's method with the expected curvature, until a step would gain under `enough` nats.

    A sure choice has no curvature, so steps are damped in proportion to the gradient, which keeps
    them within a radius (Doikov, 2023). That is in the prior's spreads, and adapts.
    """
    point, radius = start, FIRST_RADIUS
    for _ in progress(range(MOST_ITERATIONS), "Maximising the likelihood"):
        gradient, attendance = evidence.near(point)
        pull, stiffness = prior.derivatives(point.weights)
        gradient, information = gradient + pull, point.information(attendance)
        loss = evidence.loss(point) + prior.loss(point.weights)
        tolerance = enough * (MANY if point.choices.n_terms > MANY else 1)
        while True:
            damping = np.linalg.norm(gradient * prior.spreads) / radius / prior.spreads**2
            step = -_solved(information, stiffness + damping, gradient)
            gain = -step @ gradient
            if gain < 2 * tolerance:  # Under a small radius, the rest is the values' own error.
                return Optimum(point, information, True)
            shrinking = (-step / np.where(prior.positive, point.weights, np.inf)).max()
            share = 1 / max(shrinking / TO_THE_BOUND, 1)
            trial = Softened(point.choices, point.weights + share * step, point.rent, point.plan)
            if evidence.loss(trial) + prior.loss(trial.weights) < loss - SUFFICIENT * share * gain:
                break
            radius = min(radius, float(np.linalg.norm(step / prior.spreads))) / SHRINKAGE
        point, radius = trial, radius * GROWTH
    return Optimum(point, information, False)


def _solved(information: Array | LinearOperator, stiffness: Array, side: Array) -> Array:
    if isinstance(information, np.ndarray):
        scale = (information.diagonal() + stiffness) ** -0.5
        matrix = scale * (information + np.diag(stiffness)) * scale[:, None]
        matrix.flat[:: len(side) + 1] += len(side) * np.finfo(float).eps
        return scale * linalg.cho_solve(linalg.cho_factor(matrix), scale * side)
    whole = LinearOperator(
        information.shape, lambda v: information @ v + stiffness * v, dtype=float
    )
    return np.asarray(cg(whole, side, rtol=CG_TOLERANCE, maxiter=CG_STEPS)[0])
