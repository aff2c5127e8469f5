"""Weights from the stationarity of whole trajectories, in any dimension.

Along an optimal trajectory, with costates l and the features' gradients P,

    P_x theta + discount * A' l_{t+1} - l_t = 0,    P_a theta + discount * B' l_{t+1} = 0.

The last costate is left free, so any horizon, terminal cost or fragment will do. This shows local
optimality only, and assumes that there is no process noise.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import linalg, optimize

from ioc_gym._runtime import Array
from ioc_gym.control.derivatives import expand, feature_gradients
from ioc_gym.control.sweep import follow, offsets_for, sweep
from ioc_gym.data.container.samples import Samples
from ioc_gym.errors import InputError
from ioc_gym.estimators.oracles import Response
from ioc_gym.estimators.problem import Estimate, Problem

LONGEST_FRAGMENT = 128
MOST_STEPS = 4096
STIFFNESS = 1e6  # of the spring that holds a fragment's end, against the cost's own curvature


@dataclasses.dataclass(frozen=True)
class Fragments:
    """Runs of steps of one length, indexed (stage, coordinate, fragment)."""

    samples: Samples
    states: Array
    actions: Array

    @classmethod
    def cut(cls, problem: Problem, samples: Samples) -> Fragments | None:
        """The length that leaves the most equations; None if those are too few."""
        model, (starts, lengths) = problem.model, samples.runs()
        options = np.arange(2, LONGEST_FRAGMENT + 1)
        distinct, counts = np.unique(lengths, return_counts=True)
        spare = options * model.n_actions - model.n_states  # The last costate takes up the rest.
        equations = counts @ (distinct[:, None] // options) * spare
        if equations.max() < len(problem.scales):
            return None
        length = options[equations.argmax()]
        repeats = lengths // length
        within = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        firsts = np.repeat(starts, repeats) + length * within
        # Early fragments first, since episodes tend to idle towards their ends.
        firsts = np.sort(firsts[np.argsort(within, kind="stable")[: MOST_STEPS // length]])
        rows = firsts + np.arange(length)[:, None]
        x, a = samples.states[rows], samples.actions[rows]
        states = np.concatenate([x, model.step(x[-1:], a[-1:])])
        kept = samples.take(rows.T.ravel())
        kept.linked[length - 1 :: length] = False
        return cls(kept, states.swapaxes(1, 2), a.swapaxes(1, 2))


def fragments_of(problem: Problem) -> Fragments:
    if (fragments := Fragments.cut(problem, problem.samples)) is None:
        model = problem.model
        raise InputError(
            f"method='kkt' needs episodes of more than {model.n_states // model.n_actions} "
            f"successive steps, and the longest has {problem.samples.runs()[1].max()}. Pass longer "
            "or more episodes, or method='sos'."
        )
    return fragments


def estimate(problem: Problem, start: Estimate | None = None) -> Estimate:
    fragments, n = fragments_of(problem), problem.model.n_states
    blank = problem.blank
    jacobians = expand(blank, fragments.states, fragments.actions, None).jacobian
    units = np.r_[_state_units(problem, jacobians), problem.spread]
    gradients = feature_gradients(blank, fragments.states, fragments.actions)
    gradients *= (units[:, None] / problem.scales)[..., None]
    jacobians *= blank.discount * (units / units[:n, None])[..., None]
    # Each stage's equations, indexed (stage, fragment, equation, unknown).
    equations = np.concatenate([jacobians.swapaxes(1, 2), gradients], axis=2).transpose(0, 3, 1, 2)
    equations[:, :, n:][problem.room(fragments.actions.swapaxes(1, 2)) < 1e-6 * problem.spread] = 0
    importance = _null_vector(_without_costates(equations, n), equations[..., n:], problem)
    weights = importance / problem.scales
    length, _, count = fragments.actions.shape
    description = f"kkt on {count} fragments of {length} steps"
    return Estimate("kkt", weights / np.linalg.norm(weights), np.nan, description)


def _state_units(problem: Problem, jacobians: Array) -> Array:
    """How far each state moves in the data, or could be moved by the actions if further."""
    n = problem.model.n_states
    reach = np.zeros((n, n))
    for stage in jacobians[:n, ..., 0]:
        inputs = stage[:, n:] * problem.spread
        reach = stage[:, :n] @ reach @ stage[:, :n].T + inputs @ inputs.T
    return np.maximum(problem.region.radius[:n], np.sqrt(reach.diagonal()))


def _without_costates(equations: Array, n: int) -> Array:
    """Equations in the weights alone, by a QR factorisation that moves along the band."""
    _, count, size, width = equations.shape
    block = np.zeros((count, n + size, n + width))  # unknowns: l_t, l_{t+1}, theta
    block[:, n : 2 * n, :n] = -np.eye(n)
    rows = []
    for stage in equations:
        block[:, n:, n:] = stage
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
    kept = np.flatnonzero(sizes > 1e-7 * sizes[0])
    if not len(kept):
        raise InputError("No feature varies along the episodes. Add some of the state and action.")
    whitening = directions[kept].T / sizes[kept]
    _, misses, directions = linalg.svd(conditions @ whitening)
    misses = np.r_[misses, np.zeros(len(kept) - len(misses))]
    tied = linalg.orth(whitening @ directions[misses <= misses[-1] + 1e-7].T)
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
    cost, samples = problem.blank.with_weights(importance / problem.scales), problem.glimpse
    x = samples.states
    a = samples.actions
    nudge = np.minimum(problem.spread, problem.room(samples.actions))
    curvature = np.mean(cost(x, a + nudge) + cost(x, a - nudge) - 2 * cost(x, a))
    return -1.0 if curvature < -1e-2 * np.linalg.norm(importance) else 1.0


@dataclasses.dataclass
class FragmentOracle:
    """The optimal actions between each fragment's ends, by one Newton step from the expert's."""

    problem: Problem

    def __call__(self, weights: Array, samples: Samples) -> Response | None:
        if (fragments := Fragments.cut(self.problem, samples)) is None:
            return None
        problem, states, actions = self.problem, fragments.states, fragments.actions
        cost, n = problem.blank.with_weights(weights), problem.model.n_states
        size = np.linalg.norm(weights * problem.scales)
        costates = np.zeros_like(states)
        with np.errstate(all="ignore"):
            # Each pass learns the costates, and with the last the force that holds the end.
            for _ in range(3):
                expansion = expand(cost, states, actions, costates)
                expansion.gaps[:] = 0
                units = _state_units(problem, expansion.jacobian)
                spring = np.diag(STIFFNESS * size / units**2)[..., None]
                law = sweep(expansion, cost.discount, costates[-1], spring)
                changes = follow(expansion, law, law.offsets)
                end = np.einsum("ijb,jb->ib", expansion.jacobian[-1], changes[-1])
                moved = np.concatenate([changes[:, :n], end[None]])
                costates = law.slopes + np.einsum("tijb,tjb->tib", law.curvatures, moved)
            gradients = feature_gradients(cost, states, actions)
            slopes = follow(expansion, law, offsets_for(expansion, law, gradients, cost.discount))
        if law.convex.mean() < 0.5:
            return None
        # A fragment that is no minimum counts as unexplained.
        optimal = np.where(law.convex, actions + changes[:, n:], problem.region.centre[n:, None])
        optimal = np.clip(
            optimal.transpose(2, 0, 1), problem.model.action_low, problem.model.action_high
        )
        jacobian = np.where(law.convex, slopes[:, n:], 0).transpose(3, 0, 1, 2)
        return Response(fragments.samples, np.concatenate(optimal), np.concatenate(jacobian))
