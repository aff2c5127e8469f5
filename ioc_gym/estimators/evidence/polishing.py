"""When an estimator's own weights are refined, and when the refined ones are kept."""

from __future__ import annotations

import dataclasses
from functools import partial

from ioc_gym._runtime import rms
from ioc_gym._runtime.budget import exhausted, remaining
from ioc_gym.control.bellman import action_values, improve_actions
from ioc_gym.control.table import TablePolicy
from ioc_gym.estimators.evidence.candidate import Candidate
from ioc_gym.estimators.evidence.fragments import Fragments
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.evidence.oracles import (
    LARGE_NOISE_SHIFT,
    UNREFINED_HORIZON_TOLERANCE,
    smooth_oracle,
)
from ioc_gym.estimators.evidence.refinement import prefer_penalties, refine
from ioc_gym.estimators.evidence.table_oracle import TableOracle, examine_on_table
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.tolerances import EXACT

NEARLY_OPTIMAL = 0.15  # a regret below which refinement may sharpen an estimator's own weights
CHECKED_SAMPLES = 96  # above the fewest on which noise can be told from misfit
TRIAL_PLANS = 32  # on which the planner must show itself before it may replace a table
FAR_WORSE = 5  # times the table's error; refinement does not close such a gap
NOISE_DEGREE = 9  # of the quadrature for E V(x'); exact for the usual degrees of V
SEARCH_ROUNDS = 9  # each a quarter of the last, down to a millionth of the actions' spread


def polished(problem: Problem, found: Estimate | Candidate) -> Candidate:
    """A bare estimate gets its evidence here. Evidence that is final is passed on as it is."""
    match found:
        case Estimate() if problem.needs_table:
            return polished(problem, examine_on_table(problem, found))
        case Estimate():
            return _by_planner(problem, found)
        case Match(oracle=TableOracle(policy=policy)):
            return _from_table(found, policy)
        case Match(oracle=Fragments()):
            return _from_fragments(found)
    return found


def _is_wanted(own: Match) -> bool:
    asked = own.problem.refine
    return own.regret < NEARLY_OPTIMAL if asked is None else asked


def _from_table(own: Match, guide: TablePolicy) -> Match:
    """A table is global and coarse, and a planner is fine but may end in a local minimum."""
    problem = own.problem
    if not _is_wanted(own) or problem.model.terminates or exhausted():
        return own
    if not problem.refine:
        few = problem.varied_samples(TRIAL_PLANS)
        planned = Match.examine(problem, own.estimate, smooth_oracle(problem, few, guide))
        if planned.typical_error > FAR_WORSE * own.typical_error:
            return own
    refined = refine(problem, own.estimate, guide)
    closer = refined.typical_error < own.typical_error and not refined.useless
    trusted = refined.oracle.noise_shift <= LARGE_NOISE_SHIFT
    return refined if (refined.explains or closer) and trusted else own


def _from_fragments(own: Match) -> Match:
    """A receding plan is not followed to its end, so its episodes are only roughly stationary."""
    problem = own.problem
    match = prefer_penalties(own.estimate, own.oracle, own.response) if _is_wanted(own) else own
    if problem.template.horizon is None or problem.refine is False:
        return match
    planned = refine(problem, match.estimate)
    return match if match.settled and not planned.settled else planned


def _by_planner(problem: Problem, found: Estimate) -> Match:
    """A value function treats noise exactly, and the planner is off by about the square of its
    effect."""
    if problem.refine is False or problem.model.terminates:
        return _unrefined(problem, found)
    refined = refine(problem, found)
    shift = refined.oracle.noise_shift
    if shift > EXACT and _greedy_misfit(problem, found) < max(refined.misfit / 2, shift**2):
        return dataclasses.replace(_unrefined(problem, found), beyond_oracle=True)
    return refined


def _unrefined(problem: Problem, found: Estimate) -> Match:
    samples = problem.varied_samples(CHECKED_SAMPLES)
    match = Match.examine(problem, found, smooth_oracle(problem, samples))
    while longer := match.oracle.longer(UNREFINED_HORIZON_TOLERANCE):
        if longer.price * len(samples) > remaining():
            break
        match = Match.examine(problem, found, longer)
    return match


def _greedy_misfit(problem: Problem, found: Estimate) -> float:
    """How far the expert's actions are from the best ones under the estimate's own values."""
    if found.value is None:
        return float("inf")
    samples = problem.varied_samples(CHECKED_SAMPLES)
    cost = problem.template.with_weights(found.weights)
    box = problem.region[problem.model.n_states :]
    q = partial(action_values, cost, found.value, samples.states[None], degree=NOISE_DEGREE)
    greedy = improve_actions(q, samples.actions, box, problem.spread, SEARCH_ROUNDS)
    return float(rms((greedy - samples.actions) / problem.spread))
