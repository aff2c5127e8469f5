"""Each estimator, followed by the refinement that suits it and the oracle that can judge it.

A route is `(problem, refine, start) -> Candidate`, where `start` is its estimate on similar data.
"""

from __future__ import annotations

import copy
import dataclasses
import functools

import numpy as np

from ioc_gym._runtime import rms
from ioc_gym.control.bellman import action_values, improve_actions
from ioc_gym.estimators import grid, kkt, refinement, sos
from ioc_gym.estimators.candidate import Candidate
from ioc_gym.estimators.oracles import (
    HORIZON_TOLERANCE,
    LARGE_NOISE_SHIFT,
    NEGLIGIBLE_NOISE_SHIFT,
    PlannerOracle,
    smooth_oracle,
)
from ioc_gym.estimators.problem import Estimate, Problem

CHECKED_SAMPLES = 96
TABLE_SAMPLES = 2048
NEARLY_OPTIMAL = 0.15  # a regret below which refinement may sharpen the grid's or kkt's weights


def by_sos(problem: Problem, refine: bool | None, start: Estimate | None = None) -> Candidate:
    estimate = start if start and refine is not False else sos.estimate(_discounted(problem), start)
    if problem.needs_table and not (refine and not problem.model.terminates):
        return _examine_on_table(problem, estimate)
    if refine is False or problem.model.terminates:
        return _examine(problem, estimate)
    refined = refinement.refine(problem, estimate, smooth_oracle(problem))
    # The program treats noise exactly; the planner is off by about the square of its effect.
    doubt = max(0.5 * refined.misfit, refined.noise_shift**2)
    if refined.noise_shift > 10 * NEGLIGIBLE_NOISE_SHIFT and _own_misfit(problem, estimate) < doubt:
        return _examine(problem, estimate)
    return refined


def by_grid(problem: Problem, refine: bool | None, start: Estimate | None = None) -> Candidate:
    estimate = grid.estimate(problem, start)
    candidate = _examine_on_table(problem, estimate)
    wanted = candidate.regret < NEARLY_OPTIMAL if refine is None else refine
    if not wanted or problem.model.terminates:
        return candidate
    oracle = smooth_oracle(problem)
    if isinstance(oracle, PlannerOracle):
        oracle.guide = estimate.table
    few = problem.samples.take(problem.telling_rows(CHECKED_SAMPLES // 3))
    if not refine and Candidate.examine(problem, estimate, oracle, few).scale > 5 * candidate.scale:
        return candidate  # Plans fit this expert far worse than the table does.
    refined = refinement.refine(problem, estimate, oracle)
    better = refined.explains or (refined.scale < candidate.scale and not refined.useless)
    return refined if better and refined.noise_shift <= LARGE_NOISE_SHIFT else candidate


def by_kkt(problem: Problem, refine: bool | None, start: Estimate | None = None) -> Candidate:
    estimate, oracle = kkt.estimate(problem), kkt.FragmentOracle(problem)
    samples = kkt.fragments_of(problem).samples
    candidate = Candidate.examine(problem, estimate, oracle, samples)
    if refine or (refine is None and candidate.regret < NEARLY_OPTIMAL):
        candidate = refinement.descend(problem, estimate, oracle, samples)
    return dataclasses.replace(candidate, local=True)


def _discounted(problem: Problem) -> Problem:
    """The program needs a discount; for an undiscounted task it supplies only a starting point."""
    blank = problem.blank
    if blank.discount < 1:
        return problem
    blank = copy.copy(blank)
    blank.discount = 0.99
    return dataclasses.replace(problem, blank=blank)


def _examine(problem: Problem, estimate: Estimate) -> Candidate:
    samples = problem.samples.take(problem.telling_rows(CHECKED_SAMPLES))
    candidate = Candidate.examine(problem, estimate, smooth_oracle(problem), samples)
    while isinstance(oracle := candidate.oracle, PlannerOracle):
        if not (longer := oracle.longer(10 * HORIZON_TOLERANCE)):
            break
        candidate = Candidate.examine(problem, estimate, longer, samples)
    return candidate


def _examine_on_table(problem: Problem, estimate: Estimate) -> Candidate:
    samples = problem.samples.take(problem.uniform_rows(TABLE_SAMPLES))
    return Candidate.examine(problem, estimate, grid.TableOracle(problem, estimate.table), samples)


def _own_misfit(problem: Problem, estimate: Estimate) -> float:
    """How far the expert's actions are from those that minimise the program's own residual."""
    if estimate.value is None or estimate.degrees is None:
        return np.inf
    samples = problem.samples.take(problem.telling_rows(CHECKED_SAMPLES))
    cost = problem.blank.with_weights(estimate.weights)
    box = problem.region[problem.model.n_states :]
    q = functools.partial(
        action_values, cost, estimate.value, samples.states[None], degree=2 * estimate.degrees[1]
    )
    greedy = improve_actions(q, samples.actions, box, problem.spread, rounds=9)
    return float(rms((greedy - samples.actions) / problem.spread))
