"""Warnings about using a cost beyond the demonstrations that it came from."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.checks.agreement import Finding
from ioc_gym.errors import listed
from ioc_gym.estimators.evidence.regression import NOISE_REACH
from ioc_gym.estimators.problem import Problem
from ioc_gym.estimators.tolerances import NEGLIGIBLE, ROUNDING
from ioc_gym.problem.kernel import noise_sizes
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.states import states_of

NARROW = 0.05  # of a bounded coordinate's range
NOMINAL_RANGE = 1e4  # Wider bounds are there only to make a space finite.
AT_LIMIT = 1e-4  # of a spread; what a solver's tolerance and a log's rounding leave
FEWEST_ON_BOUND = 3  # samples; fewer may be starts that were put there
THIN = 0.02  # the least standard deviation of the standardised states in any direction
INVOLVED = 0.2  # a coordinate's part in such a direction from which it is named
NEAR, FAR = 10, 1000  # radii of the data's box, at which the cost's growth is measured
# From NEAR to FAR, a linear reward grows 100 times. The discount holds that in check, but no more.
SUPERLINEAR = 500


def negative_penalties(problem: Problem, weights: Array) -> Iterator[Finding]:
    rewarded = (problem.importance(weights) < -NEGLIGIBLE) & problem.penalties
    if problem.generic_features:  # There the cost of time is meant to have either sign.
        rewarded &= np.not_equal(list(problem.template.features), "time")
    if not rewarded.any():
        return
    lead = f"The weight of {listed(compress(problem.template.features, rewarded))} is negative"
    if effect := _ill_posedness(problem, weights):
        text = f"{lead} and the cost {effect}, which makes control ill-posed."
        yield "approximate", f"{text} Pass nonnegative=True."
    else:
        yield "good", f"{lead}, so the cost rewards it. If that cannot be, pass nonnegative=True."


def _ill_posedness(problem: Problem, weights: Array) -> str | None:
    model, cost = problem.model, problem.template.with_weights(weights)
    region, n = problem.region, problem.model.n_states
    axes = np.vstack([np.eye(len(region.low)), -np.eye(len(region.low))])
    with np.errstate(all="ignore"):
        points = (np.clip(region.from_unit(k * axes), model.low, model.high) for k in (NEAR, FAR))
        centre = cost(region.centre[:n], region.centre[n:])
        drop, plunge = (centre - cost(z[:, :n], z[:, n:]) for z in points)
    if np.any((drop > 0) & (plunge > SUPERLINEAR * drop)):
        return "falls without limit away from the data"
    x, a = problem.subsample.states, problem.subsample.actions
    middle = np.broadcast_to(region.centre[n:], a.shape)
    curvature = cost(x, a) + cost(x, 2 * middle - a) - 2 * cost(x, middle)
    concave = np.median(curvature) < -ROUNDING * np.linalg.norm(weights * problem.scales)
    return "rewards extreme actions" if concave else None


def limits(problem: Problem) -> Iterator[Finding]:
    """Look for data that breaks a constraint, and for a limit that is not declared as one."""
    model, x, a = problem.model, problem.subsample.states, problem.subsample.actions
    margin = AT_LIMIT * x.std(axis=0)
    on_bound = (np.abs(x - model.state_low) < margin) | (np.abs(x - model.state_high) < margin)
    on_bound[:, [*model.periodic, *model.exogenous]] = False
    if (constraints := model.constraints) is not None:
        values = constraints(x, a)
        on_bound[(values > -AT_LIMIT * values.std(axis=0)).any(axis=1)] = False
        # Noise may push the state over a limit that the expert's plan kept to.
        pushed = np.abs(constraints(x + NOISE_REACH * noise_sizes(model, x, a), a) - values)
        broken = np.mean(values > NARROW * values.std(axis=0) + pushed, axis=0) > NARROW
        if names := listed(compress(constraints, broken)):
            remedy = "Check its sign and its limit: a constraint holds where it is at most zero."
            yield "approximate", f"The expert often breaks the constraint {names}. {remedy}"
    # A bound that the step itself enforces, as by clipping, is part of the dynamics.
    rows, predict = on_bound.any(axis=1), states_of(model).predict
    nudged = np.array([predict(x[rows], a[rows] + side * problem.spread) for side in (-1, 1)])
    crossed = ((nudged < model.state_low) | (nudged > model.state_high)).any(axis=0)
    undeclared = np.sum(on_bound[rows] & crossed, axis=0) >= FEWEST_ON_BOUND
    if names := listed(compress(model.state_names, undeclared)):
        text = (
            f"The expert keeps {names} on a bound of state_space, which neither the fit nor the "
            "controller treats as a limit. Declare it in Model(..., constraints=), or as a penalty."
        )
        yield "good", text


def coverage(problem: Problem) -> Iterator[Finding]:
    model = plain_of(problem.model)
    moved = np.flatnonzero(~problem.exogenous[: model.n_states])
    if problem.needs_sampling or not len(moved):  # A gait is a thin loop, which is kept to.
        return
    states, names = problem.subsample.states[:, moved], [model.names[each] for each in moved]
    if where := _gap(states, names, (model.state_high - model.state_low)[moved]):
        text = f"Coverage is narrow: the demonstrations {where}, so the cost is untested elsewhere."
        yield "good", f"{text} Add episodes from other starts."


def _gap(states: Array, names: list[str], ranges: Array) -> str | None:
    """What these states fail to do, as the end of a sentence."""
    width = np.ptp(states, axis=0)
    narrow = width <= ROUNDING * np.abs(states).max(axis=0)
    narrow |= (ranges < NOMINAL_RANGE) & (width < NARROW * ranges)
    if narrow.any():
        return f"span little of the range of {listed(compress(names, narrow))}"
    variances, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef(states.T)))
    tied = compress(names, np.abs(directions[:, 0]) > INVOLVED)
    return f"never vary {listed(tied)} independently" if variances[0] <= THIN**2 else None
