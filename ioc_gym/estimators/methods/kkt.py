"""Weights from the stationarity of whole trajectories, in any dimension.

Along an optimal trajectory, with costates l and the features' gradients P,

    P_x theta + discount * A' l_{t+1} - l_t = 0,    P_a theta + discount * B' l_{t+1} = 0.

The last costate is left free, so any horizon, terminal cost or fragment will do. This shows local
optimality only, and assumes that there is no process noise.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize

from ioc_gym._runtime import Array
from ioc_gym._runtime.budget import exhausted
from ioc_gym.control.planner import iteration_price
from ioc_gym.errors import InputError
from ioc_gym.estimators.evidence.fragments import MOST_STEPS, Fragments, fragment_lengths
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.methods.base import Estimator, Suitability
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.tolerances import NUMERICAL

# Between fixed ends, a fragment's actions must outnumber the states this many times to be free.
AMPLE_FREEDOM = 4
LINEARISATIONS = 4  # one for the estimate, and three for its check
CONCAVE = -0.01  # a curvature in the actions, relative to the importances, that is no mere noise


class Stationarity(Estimator):
    name = "kkt"
    can_be_exact = True

    def suitability(self, problem: Problem) -> Suitability:
        model = problem.model
        if problem.needs_sampling or not (lengths := fragment_lengths(problem)):
            return Suitability.UNSUITED
        # An undiscounted task usually has a finite horizon, which no other estimator can serve.
        ample = lengths[0] * model.n_actions >= AMPLE_FREEDOM * model.n_states
        smooth = model.noise is None and not problem.needs_table
        suits = smooth and (ample or problem.template.discount == 1)
        return Suitability.SUITS if suits else Suitability.FALLBACK

    def price(self, problem: Problem) -> float:
        steps = min(len(problem.samples), MOST_STEPS)
        return LINEARISATIONS * iteration_price(problem.template, steps)

    def fit(self, problem: Problem) -> Match:
        """Longer fragments fix the weights better, but a very long one may be no clean minimum."""
        model = problem.model
        if not (lengths := fragment_lengths(problem)):
            raise InputError(
                f"method='kkt' needs episodes of more than {model.n_states // model.n_actions} "
                f"successive steps, and the longest has {problem.samples.runs()[1].max()}. Pass "
                "longer or more episodes, or method='sos'."
            )
        for length in reversed(lengths):
            fragments = Fragments.cut(problem, length)
            match = Match.examine(problem, _estimate(problem, fragments), fragments)
            if not match.useless or exhausted():
                break
        return match


def _estimate(problem: Problem, fragments: Fragments) -> Estimate:
    n, units = problem.model.n_states, np.r_[fragments.state_units, problem.spread]
    gradients = fragments.feature_gradients * (units[:, None] / problem.scales)[..., None]
    jacobians = fragments.expansion.jacobian * (units / units[:n, None])[..., None]
    jacobians *= problem.template.discount
    # Each stage's equations, indexed (stage, fragment, equation, unknown).
    equations = np.concatenate([jacobians.swapaxes(1, 2), gradients], axis=2).transpose(0, 3, 1, 2)
    free = _free_directions(problem, fragments, units)
    conditions = _without_costates(free, equations, n)
    importance = _null_vector(conditions, free @ equations[..., n:], problem)
    length, _, count = fragments.actions.shape
    return Estimate(problem.weights(importance), f"kkt on {count} fragments of {length} steps")


def _free_directions(problem: Problem, fragments: Fragments, units: Array) -> Array:
    """For each stage and fragment, the projection along the bounds and constraints that hold it.

    Across those, an unknown multiplier balances any gradient, so there is no equation.
    """
    loose = np.ones((*fragments.actions.shape[::2], len(units)))
    loose[..., problem.model.n_states :] = ~problem.on_bound(fragments.actions.swapaxes(1, 2))
    projection = loose[..., None] * np.eye(len(units))
    if fragments.active.any():
        normals = fragments.expansion.normals * (fragments.active / fragments.reach)[:, :, None]
        normals = normals.transpose(0, 3, 1, 2) * units * loose[:, :, None]
        projection -= np.linalg.pinv(normals, NUMERICAL) @ normals
    return projection


def _without_costates(free: Array, equations: Array, n: int) -> Array:
    """Equations in the weights alone, by a QR factorisation that moves along the band."""
    _, count, size, width = equations.shape
    block = np.zeros((count, n + size, n + width))  # unknowns: l_t, l_{t+1}, theta
    rows = []
    for projection, stage in zip(free, free @ equations, strict=True):
        block[:, n:, :n], block[:, n:, n:] = -projection[..., :n], stage
        triangle = _triangle(block)
        block[:, :n, :n], block[:, :n, 2 * n :] = np.split(triangle[:, n : 2 * n, n:], [n], axis=2)
        rows.append(triangle[:, 2 * n :, 2 * n :].reshape(-1, width - n))
    return _triangle(np.concatenate(rows))


def _triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _null_vector(conditions: Array, gradients: Array, problem: Problem) -> Array:
    """The importances whose conditions are smallest against the size of the cost's gradient."""
    count = conditions.shape[1]
    _, sizes, directions = linalg.svd(_triangle(gradients.reshape(-1, count)))
    kept = np.flatnonzero(sizes > NUMERICAL * sizes[0])
    if not len(kept):
        raise InputError("No feature varies along the episodes. Add some of the state and action.")
    whitening = directions[kept].T / sizes[kept]
    _, misses, directions = linalg.svd(conditions @ whitening)
    misses = np.r_[misses, np.zeros(len(kept) - len(misses))]
    tied = linalg.orth(whitening @ directions[misses <= misses[-1] + NUMERICAL].T)
    # Where several fit equally, take the one nearest to even importances; that also fixes the sign.
    importance = tied @ tied.sum(axis=0) if tied.sum(axis=0).any() else tied[:, 0]
    importance *= _convex_sign(problem, importance)
    if np.all(importance[problem.nonnegative] >= 0):
        return importance
    gauge = np.where(problem.nonnegative, 1, np.sign(importance)) * np.abs(conditions).max()
    bounds = np.where(problem.nonnegative, 0, -np.inf), np.inf
    target = np.r_[np.zeros(len(conditions)), np.abs(conditions).max()]
    return optimize.lsq_linear(np.vstack([conditions, gauge]), target, bounds, method="bvls").x


def _convex_sign(problem: Problem, importance: Array) -> float:
    """Stationarity holds for a cost and its negative, but only one penalises changes of action."""
    cost, samples = problem.template.with_weights(importance / problem.scales), problem.subsample
    x, a = samples.states, samples.actions
    nudge = np.minimum(problem.spread, problem.room(samples.actions))
    curvature = np.mean(cost(x, a + nudge) + cost(x, a - nudge) - 2 * cost(x, a))
    return -1.0 if curvature < CONCAVE * np.linalg.norm(importance) else 1.0
