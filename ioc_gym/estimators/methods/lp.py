"""The paper's linear program, solved exactly, for an optimal expert on a finite system."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import Array, progress
from ioc_gym.control.controllers.task import ControlTask
from ioc_gym.control.selection import OptimalControl
from ioc_gym.errors import InputError
from ioc_gym.estimators.evidence.bellman_program import BellmanProgram
from ioc_gym.estimators.evidence.choices import Choices, finite_choices, term_flags
from ioc_gym.estimators.evidence.chosen import Exact, at_unit_norm, states_in_words
from ioc_gym.estimators.evidence.likelihood import Actions, Softened, finite_prior
from ioc_gym.estimators.evidence.newton import maximise
from ioc_gym.estimators.methods.base import Estimator, Suitability
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.tolerances import ROUGHLY, ROUNDING
from ioc_gym.problem.model import Model

MOST_ENTRIES = 200_000  # of the kernel, beyond which `auto` does not wait for it
FAR_FROM_OPTIMAL = 1e-6  # a loss that no presumption could lower, since each only adds to it
NOISY = 0.25  # of the steps
MOST_PRUNINGS = 8
ROUNDS = 5  # of choosing weights, and of finding what they imply where the expert never chose


class LinearProgram(Estimator):
    name = "lp"

    def needs(self, model: Model) -> str | None:
        return None if model.traits.finite else "a finite system"

    def suitability(self, problem: Problem) -> Suitability:
        system = problem.model.traits.finite
        assert system is not None
        # With more stages the simplex method takes more steps, and each is longer.
        entries = system.kernel.nnz * (problem.template.horizon or 1) ** 2
        if problem.occupancy is not None or entries > MOST_ENTRIES * problem.budget:
            return Suitability.UNSUITED
        # An expert that often does one thing and then another in the same place is noisy.
        counts = finite_choices(problem).counts
        noisy = (np.count_nonzero(counts, axis=0) > 1) @ counts.sum(axis=0) > NOISY * counts.sum()
        return Suitability.UNSUITED if noisy else Suitability.SUITS

    def fit(self, problem: Problem) -> Exact:
        if problem.occupancy is not None:
            raise InputError("method='lp' needs the expert's actions. Pass episodes.")
        choices = finite_choices(problem)
        flags, odds = term_flags(choices, problem.nonnegative), np.zeros(choices.process.shape)
        presumed, found = _presumed(choices, odds), list[Exact]()
        for _ in progress(range(ROUNDS), "Solving the linear program"):
            program = BellmanProgram(choices, flags, presumed)
            found.append(_examined(problem, choices, terms := program.simplest()))
            if found[-1].explains:
                simplest = _pruned(found[-1], terms) if presumed.any() else found[-1]
                misleads = simplest.exam is not None and simplest.exam.loophole
                return _untied(simplest, program) if misleads else simplest
            if program.loss > FAR_FROM_OPTIMAL and not presumed.any():
                break
            odds = found[-1].solution.odds if presumed.any() else _likely_odds(choices, flags)
            if np.array_equal(presumed, presumed := _presumed(choices, odds)):
                break
        return min(found, key=lambda each: (each.useless, each.suboptimality))


def _examined(problem: Problem, choices: Choices, terms: Array) -> Exact:
    cost, _ = at_unit_norm(problem, choices.folding @ terms)
    description = f"lp on {choices.process.shape[2]:,} states"
    task = ControlTask(cost, problem.samples.states, problem.samples.actions)
    estimate = Estimate(cost.vector, description, aims=states_in_words(cost))
    return Exact(problem, estimate, OptimalControl(task), choices)


def _pruned(whole: Exact, terms: Array) -> Exact:
    """A wrong presumption asks for weights that the data does not, so the largest may suffice."""
    ranks = np.argsort(np.argsort(-np.abs(terms * whole.choices.sizes)))
    counts = range(1, min(int(np.count_nonzero(terms)), MOST_PRUNINGS))
    fewer = (_examined(whole.problem, whole.choices, terms * (ranks < k)) for k in counts)
    return next((each for each in fewer if each.explains), whole)


def _untied(tied: Exact, program: BellmanProgram) -> Exact:
    clear = _examined(tied.problem, tied.choices, program.clearest())
    return dataclasses.replace(clear, sparse=False) if clear.explains else tied


def _presumed(choices: Choices, odds: Array) -> Array:
    """A policy's actions where the expert's own lead, but where it never chose."""
    (stages, states), odds = choices.places, odds * ~choices.process.terminal
    odds[stages, :, states] = 0
    arrivals = (choices.counts.ravel() / choices.counts.sum()) @ choices.onward
    visits = choices.process.visits(odds, arrivals.reshape(len(odds), -1))
    return odds * np.where(visits > ROUNDING, visits, 0)[:, None]


def _likely_odds(choices: Choices, nonnegative: Array) -> Array:
    """A first presumption: the optimal policy for the weights of a slightly noisy expert."""
    prior = finite_prior(choices, nonnegative)
    likely = maximise(Softened(choices, prior.start, 0), Actions().near, prior, ROUGHLY).point
    return choices.process.solve(choices.costs(likely.weights), temperature=0).odds
