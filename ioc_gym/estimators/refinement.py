"""From a first estimate, Gauss-Newton steps on the gap between optimal and expert actions.

Noise in the actions biases the other estimators, which average a loss that is convex in them. It
does not bias this one, whose Jacobian also gives the standard errors.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import Array, progress
from ioc_gym.data.container.samples import Samples
from ioc_gym.estimators.candidate import EXACT, Candidate, regret
from ioc_gym.estimators.oracles import HORIZON_TOLERANCE, Oracle, PlannerOracle, Response
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.regression import Regression
from ioc_gym.wsos.basis import Polynomial, highest_degree

FIRST_SAMPLES, MORE_SAMPLES = 256, 4096
PRECISE = 1e-3  # a relative standard error beyond which more samples are not worth their time
MOST_STEPS = 20
HOPELESS = 0.9  # a regret


def refine(problem: Problem, estimate: Estimate, oracle: Oracle) -> Candidate:
    """Converge on a subsample, and bring in the rest of the data only if that would help."""
    # A plan's price grows as the square of the dimension.
    first = int(np.clip(FIRST_SAMPLES * (6 / len(problem.model.names)) ** 2, 64, FIRST_SAMPLES))
    samples = problem.samples.take(problem.telling_rows(first))
    candidate = _settle_horizon(_prefer_penalties(problem, estimate, oracle, samples))
    problem = candidate.problem
    if len(problem.samples) > first and _wants_more(candidate):
        # A systematic misfit does not average out, so then fewer samples will do.
        count = MORE_SAMPLES if candidate.systematic < 0.5 * candidate.misfit else 2 * first
        more = problem.samples.take(problem.uniform_rows(count))
        wider = descend(problem, candidate.estimate, candidate.oracle, more)
        if len(problem.samples) > len(more) and count == MORE_SAMPLES and _wants_more(wider):
            wider = _extend_to_all(wider)
        if len(more) == len(problem.samples) or _variance(wider) < _variance(candidate):
            candidate = wider if wider.regression else candidate
    return candidate


def _prefer_penalties(
    problem: Problem, estimate: Estimate, oracle: Oracle, samples: Samples
) -> Candidate:
    """Let a penalty's weight turn negative only if that mends a systematic misfit.

    One that noise or a missing feature pushed below zero would make control ill-posed.
    """
    signed = dataclasses.replace(problem, nonnegative=problem.nonnegative | problem.penalties)
    cautious = descend(signed, estimate, oracle, samples)
    free = problem.penalties & ~problem.nonnegative
    trials, bar = [estimate.weights], np.inf
    if (regression := cautious.regression) is not None:
        if cautious.explains and cautious.misfit > EXACT:
            return cautious
        bar = cautious.misfit**2 - cautious.systematic**2 / 2
        trials.append(
            Regression(problem, cautious.estimate.weights, regression.response).weights_after(1)
        )
    for weights in trials:
        if np.any(problem.importance(weights)[free] < -1e-6):
            trial = dataclasses.replace(estimate, weights=weights)
            misfit = Candidate.examine(problem, trial, oracle, samples).misfit
            if misfit**2 < bar:
                return descend(problem, trial, oracle, samples)
    return cautious


def descend(problem: Problem, estimate: Estimate, oracle: Oracle, samples: Samples) -> Candidate:
    """Each step is taken only if it improves the fit."""
    start = _start(problem, estimate.weights, oracle, samples)
    if start is None:
        return Candidate(problem, estimate, oracle, None)
    weights, regression = start
    for step in progress(range(MOST_STEPS), "Refining"):
        sampling_error = regression.scale.min() / np.sqrt(len(samples))
        if regression.movement < max(1e-8, 0.2 * sampling_error):
            weights = regression.weights_after(1)
            break
        for share in (1, 0.3, 0.1):
            trial = regression.weights_after(share)
            if (response := oracle(trial, samples)) and (gain := regression.gain(response)) > 0:
                weights, regression = trial, Regression(problem, trial, response)
                break
        else:
            break
        if gain < 0.03 or (step >= 3 and regret(problem, regression.response) > HOPELESS):
            break
    refined = Estimate(
        estimate.method, weights, np.nan, estimate.description, degrees=estimate.degrees
    )
    return Candidate(problem, refined, oracle, regression, regression.covariance())


def _start(
    problem: Problem, weights: Array, oracle: Oracle, samples: Samples
) -> tuple[Array, Regression] | None:
    """The estimate, with forbidden signs flipped; or even importances, if those fit better."""
    importance = problem.importance(weights)
    wrong = problem.nonnegative & (importance < 0)
    options = [np.where(wrong, np.maximum(-importance, 0.01), importance), np.ones_like(importance)]
    best: tuple[Array, Regression] | None = None
    for option in options:
        trial = option / problem.scales / np.linalg.norm(option / problem.scales)
        response = oracle(trial, samples)
        if response and (best is None or best[1].loss(response) < best[1].loss(best[1].response)):
            best = trial, Regression(problem, trial, response)
        if best is not None and best[1].scale.max() < 0.3:
            break
    return best


def _settle_horizon(short: Candidate) -> Candidate:
    """Lengthen the plans until they stand for endless ones, unless the expert's own are short."""
    candidate = short
    while isinstance(oracle := candidate.oracle, PlannerOracle) and candidate.regression:
        exact = candidate.scale < 1e-4 * oracle.horizon_error
        hopeless = candidate.useless or candidate.systematic > 30 * oracle.horizon_error
        if exact or hopeless or not (longer := oracle.longer(HORIZON_TOLERANCE)):
            break
        samples = candidate.regression.response.samples
        candidate = descend(short.problem, candidate.estimate, longer, samples)
    if short.regression and (candidate.regression is None or short.misfit < 0.1 * candidate.misfit):
        return short
    return candidate


def _wants_more(candidate: Candidate) -> bool:
    if candidate.regression is None or candidate.covariance is None or candidate.useless:
        return False
    if candidate.misfit < 0.1 * EXACT:
        return False
    sizes = np.maximum(np.abs(candidate.regression.importance), 0.01)
    return not np.all(candidate.covariance.diagonal() < (PRECISE * sizes) ** 2)


def _variance(candidate: Candidate) -> float:
    if candidate.covariance is None:
        return np.inf
    return np.nan_to_num(candidate.covariance.trace(), nan=np.inf)


def _extend_to_all(candidate: Candidate) -> Candidate:
    """One linear step on all the data, with polynomials standing in for the oracle.

    Their least-squares errors are orthogonal to the Jacobian, which they also span, so they add
    no bias, and a variance that is counted.
    """
    problem, known = candidate.problem, candidate.regression
    assert known is not None
    anchors, model = known.response, problem.model
    targets = np.concatenate([anchors.actions[..., None], anchors.jacobian], axis=2)
    degree = 1 if problem.linear_quadratic else highest_degree(model.n_states, 130, limit=8)
    surrogate = Polynomial.fit(
        anchors.samples.states,
        targets.reshape(len(targets), -1),
        problem.region[: model.n_states],
        degree,
    )
    samples = problem.samples
    fitted = surrogate(samples.states).reshape(len(samples), *targets.shape[1:])
    np.clip(fitted[..., 0], model.action_low, model.action_high, out=fitted[..., 0])
    weights = known.importance / problem.scales
    whole = Regression(
        problem,
        weights / np.linalg.norm(weights),
        Response(samples, fitted[..., 0], fitted[..., 1:]),
    )
    misses = surrogate(anchors.samples.states).reshape(targets.shape)[..., 0]
    misses = np.clip(misses, model.action_low, model.action_high) - anchors.actions
    covariance = whole.covariance() + known.covariance(misses / problem.spread)
    estimate = dataclasses.replace(candidate.estimate, weights=whole.weights_after(1))
    extended = dataclasses.replace(candidate, estimate=estimate, covariance=covariance)
    return min(candidate, extended, key=_variance)
