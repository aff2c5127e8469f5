"""From a first estimate, Gauss-Newton steps on the gap between optimal and expert actions.

Noise in the actions biases the other estimators, which average a loss that is convex in them. It
does not bias this one, whose Jacobian also gives the standard errors.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import Array, progress
from ioc_gym._runtime.budget import exhausted, remaining
from ioc_gym.control.controllers.task import Controller
from ioc_gym.data.checks.structure import FEWEST_SAMPLES
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.evidence.oracles import HORIZON_TOLERANCE, Oracle, Response, smooth_oracle
from ioc_gym.estimators.evidence.regression import Regression
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.tolerances import EXACT, MINOR, NEGLIGIBLE, NUMERICAL, ROUGHLY, ROUNDING
from ioc_gym.wsos.basis import Polynomial, highest_degree

FIRST_SAMPLES, MORE_SAMPLES = 256, 4096
USUAL_CALLS = 5  # of the oracle in a first descent, counted at the price of a cold one
PRECISE = 1e-3  # a relative standard error beyond which more samples are not worth their time
MOST_STEPS = 20
STEP_SHARES = (1, 0.3, 0.1)  # the line search
WITHIN_NOISE = 0.2  # of the sampling error; a shorter step is taken unchecked, and is the last
HOPELESS, PATIENCE = 0.9, 3  # a regret, and the steps after which it ends the descent
FAIR_START = 0.3  # a typical error, in spreads, below which no other start is tried
DWARFS = 30  # how many times larger a misfit must be for a longer horizon not to matter
FAR_CLOSER = 10  # how many times better short plans must fit to show that the expert's were
SURROGATE_TERMS, SURROGATE_DEGREE = 130, 8  # More would cost time and no longer gain accuracy.
SAMPLES_PER_TERM = 4  # With fewer, the surrogate's errors on its own samples understate the rest.


def refine(problem: Problem, estimate: Estimate, guide: Controller | None = None) -> Match:
    """Converge on a subsample, and bring in the rest of the data only if that would help."""
    oracle = smooth_oracle(problem, problem.samples, guide)
    first = max(_affordable(oracle, USUAL_CALLS, FIRST_SAMPLES), FEWEST_SAMPLES)
    oracle = oracle.at(problem.varied_samples(first))
    match = _settle_horizon(prefer_penalties(estimate, oracle))
    if len(problem.samples) <= first or not _wants_more(match):
        return match
    # A systematic misfit does not average out, so then a few more samples will do.
    noise_limits = match.systematic < match.misfit / 2
    count = _affordable(match.oracle, 2, MORE_SAMPLES if noise_limits else 2 * first)
    wider = match
    if count > first:
        more = problem.uniform_samples(count)
        wider = descend(Match.examine(match.problem, match.estimate, match.oracle.at(more)))
        wider = wider if wider.finished else match
    if len(problem.samples) > len(wider.oracle.samples) and noise_limits and _wants_more(wider):
        wider = _extend_to_all(wider)
    covers_all = len(wider.oracle.samples) == len(problem.samples) and wider.regression is not None
    return wider if covers_all or _variance(wider) < _variance(match) else match


def descend(start: Match) -> Match:
    """Take steps for as long as each improves the fit, and the budget lasts.

    Where the first steps of episodes alone fix some weight, a robust loss may write them off as
    outliers and stop. Then a descent that counts them is tried as well.
    """
    match = _descend(start)
    if (r := match.regression) is None or r.outlier_information <= 1 / 2 or exhausted():
        return match
    other = _descend(_descend(match, least_scale=match.misfit))
    return other if other.finished and FAR_CLOSER * other.misfit < match.misfit else match


def _descend(start: Match, least_scale: float = ROUNDING) -> Match:
    problem, oracle, weights = start.problem, start.oracle, start.estimate.weights
    if (regression := start.regression) is None:
        return start
    if least_scale != regression.least_scale:
        regression = Regression(problem, weights, regression.response, least_scale)
    interrupted = False
    for step in progress(range(MOST_STEPS), "Refining"):
        sampling_error = regression.scale.min() / np.sqrt(len(oracle.samples))
        if regression.movement < max(NUMERICAL, WITHIN_NOISE * sampling_error):
            weights = regression.weights_after(1)
            break
        if (found := _line_search(regression, oracle)) is None:
            interrupted = exhausted()
            break
        weights, response, gain = found
        regression = Regression(problem, weights, response, least_scale)
        if gain < ROUGHLY or (step >= PATIENCE and response.regret(problem.spread) > HOPELESS):
            break
    refined = Estimate(weights, start.estimate.description)
    return Match(problem, refined, oracle, regression, regression.covariance(), interrupted)


def _line_search(regression: Regression, oracle: Oracle) -> tuple[Array, Response, float] | None:
    for share in STEP_SHARES:
        if exhausted():
            break
        trial = regression.weights_after(share)
        response = oracle(trial)
        if response and response.finished and (gain := regression.gain(response)) > 0:
            return trial, response, gain
    return None


def _affordable(oracle: Oracle, calls: int, wanted: int) -> int:
    """On how many samples, up to those wanted, the budget pays for this many calls."""
    return int(np.clip(remaining() / (calls * oracle.price or 1), 0, wanted))


def prefer_penalties(estimate: Estimate, oracle: Oracle, known: Response | None = None) -> Match:
    """Let a penalty's weight turn negative only if that repairs a systematic misfit.

    One that noise or a missing feature pushed below zero would make control ill-posed.
    `known` is the oracle's response to the estimate, if it has been asked already.
    """
    problem = oracle.problem
    cautious = descend(_best_start(problem.with_positive_penalties(), estimate, oracle, known))
    free = problem.penalties & ~problem.nonnegative
    trials, bar = [estimate.weights], np.inf
    if cautious.response is not None:
        if cautious.explains and cautious.misfit > EXACT:
            return cautious
        bar = cautious.misfit**2 - cautious.systematic**2 / 2
        unsigned = Regression(problem, cautious.estimate.weights, cautious.response)
        trials.append(unsigned.weights_after(1))
    for weights in trials:
        if np.any(problem.importance(weights)[free] < -(NEGLIGIBLE**2)) and not exhausted():
            trial = Match.examine(problem, Estimate(weights, estimate.description), oracle)
            if trial.misfit**2 < bar:
                return descend(trial)
    return cautious


def _best_start(
    problem: Problem, estimate: Estimate, oracle: Oracle, known: Response | None
) -> Match:
    """The estimate, with forbidden signs flipped; or else a guess, if that fits better."""

    def examined(importance: Array) -> Match:
        start = Estimate(problem.weights(importance), estimate.description)
        return Match.examine(problem, start, oracle)

    importance = problem.importance(estimate.weights)
    wrong = problem.nonnegative & (importance < 0)
    if known is None or wrong.any():
        own = examined(np.where(wrong, np.maximum(-importance, NEGLIGIBLE), importance))
    else:
        own = Match(problem, estimate, oracle, Regression(problem, estimate.weights, known))
    guess = problem.first_guess
    if (own.typical_error < FAIR_START and guess is None) or (own.regression and exhausted()):
        return own
    other = examined(np.ones_like(importance) if guess is None else problem.importance(guess))
    if own.regression is None or other.response is None:
        return own if own.regression else other
    return other if own.regression.gain(other.response) > 0 else own


def _settle_horizon(short: Match) -> Match:
    """Lengthen the plans until they stand for endless ones, unless the expert's own are short."""
    match = short
    while match.regression and (longer := match.oracle.longer(HORIZON_TOLERANCE)):
        shortfall, count = match.oracle.horizon_error, len(longer.samples)
        exact = match.typical_error < EXACT * shortfall / FAR_CLOSER
        hopeless = match.useless or match.systematic > DWARFS * shortfall
        if exact or hopeless or _affordable(longer, 1, count) < count:
            break
        if not (farther := descend(Match.examine(short.problem, match.estimate, longer))).finished:
            break
        match = farther
    return short if FAR_CLOSER * short.misfit < match.misfit else match


def _wants_more(match: Match) -> bool:
    if match.regression is None or match.refined_covariance is None or match.useless:
        return False
    if match.misfit < EXACT / FAR_CLOSER:
        return False
    sizes = np.maximum(np.abs(match.regression.importance), MINOR)
    return not np.all(match.refined_covariance.diagonal() < (PRECISE * sizes) ** 2)


def _variance(match: Match) -> float:
    if match.refined_covariance is None:
        return np.inf
    return np.nan_to_num(match.refined_covariance.trace(), nan=np.inf)


def _extend_to_all(match: Match) -> Match:
    """One linear step on all the data, with polynomials standing in for the oracle.

    Their least-squares errors are orthogonal to the Jacobian, which they also span, so they add
    no bias, and a variance that is counted.
    """
    problem, known = match.problem, match.regression
    assert known is not None
    anchors, model = known.response, problem.model
    targets = np.concatenate([anchors.actions[..., None], anchors.jacobian], axis=2)
    terms = min(SURROGATE_TERMS, len(targets) / SAMPLES_PER_TERM)
    highest = 1 if problem.linear_quadratic else SURROGATE_DEGREE
    box, degree = problem.region[: model.n_states], highest_degree(model.n_states, terms, highest)
    rows = targets.reshape(len(targets), -1)
    surrogate = Polynomial.fit(anchors.samples.states, rows, box, degree)

    def respond(samples: Samples) -> Response:
        fitted = surrogate(samples.states).reshape(len(samples), *targets.shape[1:])
        return Response(samples, model.actions.nearest(fitted[..., 0]), fitted[..., 1:])

    whole = Regression(problem, problem.weights(known.importance), respond(problem.samples))
    misses = respond(anchors.samples).actions - anchors.actions
    covariance = whole.covariance() + known.covariance(misses / problem.spread)
    estimate = dataclasses.replace(match.estimate, weights=whole.weights_after(1))
    extended = dataclasses.replace(match, estimate=estimate, refined_covariance=covariance)
    return min(match, extended, key=_variance)
