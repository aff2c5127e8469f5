"""Policies with a law for their errors: a fit's controller, and the baselines.

A predictor's `policy` is for so many episodes that start together, and with an `rng` errs as the
expert did. `judged` gives the totals over some steps of the log-likelihood and of the error, which
is a square, or 1 for a wrong choice.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable
from copy import copy
from functools import cached_property, partial

import numpy as np
from scipy import optimize, special

from ioc_gym._runtime import TINY, Array, progress
from ioc_gym.control.selection import OptimalControl
from ioc_gym.data.in_model.recorded import Recorded
from ioc_gym.estimators.evidence.estimates import normal_log_likelihood
from ioc_gym.estimators.evidence.likelihood import WIDE
from ioc_gym.estimators.evidence.regression import cluster_starts
from ioc_gym.estimators.inference.baselines import likeliest_gains
from ioc_gym.estimators.inference.continuous import has_paths
from ioc_gym.estimators.inference.laws import Linear
from ioc_gym.estimators.inference.normal import PathLikelihood
from ioc_gym.estimators.problem import Problem
from ioc_gym.estimators.tolerances import SOLVED, USUAL_BUDGET
from ioc_gym.problem.model import Model
from ioc_gym.problem.vector import Policy

FEWEST_STEPS = 500  # by which a controller's errors are sized
PRIOR_COUNT = 0.5  # for each action in a table of frequencies: Jeffreys's prior

Odds = Callable[[Array, int], Array]  # from states, and their episodes' steps so far


@dataclasses.dataclass(frozen=True)
class Steering:
    """Continuous actions, whose errors are normal and as large as on what it `learnt_from`.

    Draws replay those errors, with either sign, and so keep the way in which they last.
    """

    controller: Callable[[], Policy]
    learnt_from: Recorded

    def policy(self, episodes: int, rng: np.random.Generator | None) -> Policy:
        act, allowed = self.controller(), self.learnt_from.model.actions
        if rng is None:
            return lambda states: allowed.nearest(act(states))
        starts = rng.choice(cluster_starts(self.learnt_from.samples.episodes), episodes)
        errors, signs = self._own_errors, rng.choice([-1, 1], (episodes, 1))
        slips = (signs * errors[(starts + age) % len(errors)] for age in itertools.count())
        return lambda states: allowed.nearest(act(states) + next(slips))

    def judged(self, recorded: Recorded) -> tuple[float, float]:
        errors = self._errors(recorded)
        least = self.learnt_from.samples.actions.var(axis=0) * SOLVED**2
        variances = np.mean(self._own_errors**2, axis=0) + least + TINY
        return normal_log_likelihood(errors, variances), np.square(errors).mean(axis=1).sum()

    @cached_property
    def _own_errors(self) -> Array:
        return self._errors(self.learnt_from)

    def _errors(self, recorded: Recorded) -> Array:
        act = self.policy(len(recorded.lengths), None)
        return recorded.samples.actions - _along(recorded, lambda states, _: act(states))


@dataclasses.dataclass(frozen=True)
class ChoicePredictor:
    """Discrete actions by their `odds`, but for a share of `lapses`."""

    model: Model
    odds: Odds
    lapses: float = 0.0

    def policy(self, episodes: int, rng: np.random.Generator | None) -> Policy:
        ages, labels = itertools.count(), self.model.labels
        assert labels is not None

        def choose(states: Array) -> Array:
            odds = self._odds(states, next(ages))
            luck = 1 if rng is None else rng.exponential(size=odds.shape)
            return labels.all[np.argmax(odds / luck, axis=1)]

        return choose

    def judged(self, recorded: Recorded) -> tuple[float, float]:
        assert self.model.labels is not None
        odds = _along(recorded, self._odds)
        taken = self.model.labels.index(recorded.samples.actions)
        with np.errstate(divide="ignore"):
            total = np.log(odds[np.arange(len(taken)), taken]).sum()
        return total, np.sum(odds.argmax(axis=1) != taken)

    def _odds(self, states: Array, age: int) -> Array:
        odds, offered = self.odds(states, age), np.ones((1, len(self.model.labels or ())))
        if (system := self.model.traits.finite) is not None:
            offered = system.offered.T[system.indices(states)]
        odds = odds * offered / np.sum(odds * offered, axis=1, keepdims=True)
        return (1 - self.lapses) * odds + self.lapses * offered / offered.sum(axis=1, keepdims=True)


Predictor = Steering | ChoicePredictor


def of_control(control: OptimalControl, lapses: float, problem: Problem) -> Predictor:
    if problem.model.labels:
        return ChoicePredictor(problem.model, control.odds, lapses)
    count = max(int(USUAL_BUDGET / control.solution.price), FEWEST_STEPS)
    # Whole runs in a fixed, mixed order, since a planner is quick only from its last plan.
    (_, lengths), samples = problem.samples.runs(), problem.samples
    order = np.random.default_rng(0).permutation(len(lengths))
    kept = order[np.cumsum(lengths[order]) - lengths[order] < count]
    rows = np.flatnonzero(np.isin(np.repeat(np.arange(len(lengths)), lengths), kept))
    return Steering(control.controller, recorded_of(problem.supposing(samples.take(rows))))


def baselines(problem: Problem) -> dict[str, Predictor]:
    model = problem.model
    if model.labels:
        return {name: ChoicePredictor(model, odds) for name, odds in _counted(problem).items()}
    constant, linear = (Linear(problem, problem.samples, degree) for degree in (0, 1))
    laws = {
        "constant": partial(constant, constant.least_squares()),
        "linear": partial(linear, linear.least_squares()),
    }
    if model.starts_anywhere and has_paths(problem) and not problem.needs_sampling:
        gains = likeliest_gains(PathLikelihood(problem, linear, problem.samples))
        laws["linear_on_paths"] = partial(linear, gains)
    recorded = recorded_of(problem)
    return {name: Steering(partial(copy, law), recorded) for name, law in laws.items()}


def recorded_of(problem: Problem) -> Recorded:
    return Recorded(problem.model, problem.samples, problem.exogenous)


def _counted(problem: Problem) -> dict[str, Odds]:
    """The actions' frequencies: in all, and then by state or by a multinomial logit."""
    model, samples = problem.model, problem.samples
    assert model.labels is not None
    taken = np.eye(len(model.labels))[model.labels.index(samples.actions)]
    overall = taken.sum(axis=0) + PRIOR_COUNT
    odds: dict[str, Odds] = {"constant": lambda states, _: np.tile(overall, (len(states), 1))}
    if (system := model.traits.finite) is None:
        return odds | {"linear": _logit(problem, taken)}
    table = np.tile(overall / overall.sum(), (system.n_states, 1))
    np.add.at(table, system.indices(samples.states), taken)
    return odds | {"table": lambda states, _: table[system.indices(states)]}


def _logit(problem: Problem, taken: Array) -> Odds:
    def design(states: Array) -> Array:
        return np.c_[np.ones(len(states)), problem.region[: states.shape[1]].to_unit(states)]

    rows = design(problem.samples.states)

    def loss(gains: Array) -> tuple[float, Array]:
        logs = special.log_softmax(rows @ gains.reshape(rows.shape[1], -1), axis=1)
        slopes = (rows.T @ (np.exp(logs) - taken)).ravel()
        return -np.vdot(taken, logs) + gains @ gains / WIDE**2 / 2, slopes + gains / WIDE**2

    start = np.zeros(rows.shape[1] * taken.shape[1])
    gains = optimize.minimize(loss, start, jac=True, method="L-BFGS-B").x.reshape(rows.shape[1], -1)
    return lambda states, _: special.softmax(design(states) @ gains, axis=1)


def _along(recorded: Recorded, function: Odds) -> Array:
    """At each sample. It is asked step by step, as a controller would be."""
    states, steps = recorded.samples.states, enumerate(progress(recorded.rows, "Scoring"))
    return recorded.as_samples(np.array([function(states[rows], age) for age, rows in steps]))[0]
