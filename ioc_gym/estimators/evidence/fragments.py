"""Stretches of the episodes, and an oracle for the best way between their two ends."""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np

from ioc_gym._runtime import Array, rms
from ioc_gym.control.derivatives import Expansion, expand, feature_gradients
from ioc_gym.control.limits import Limits
from ioc_gym.control.sweep import follow, offsets_for, sweep
from ioc_gym.estimators.evidence.oracles import Oracle, Response
from ioc_gym.estimators.problem import Problem
from ioc_gym.estimators.tolerances import SOLVED, TOLERATED_BIAS

# Longer fragments run slower, since the stages are a loop. What a fragment shows of the cost
# depends on how far the state gets in it, so a finely sampled log needs more steps.
USUAL_FRAGMENT = 128  # steps
TRAVEL = 16  # radii of the data's box; a fragment that covers more has nothing left to gain
MOST_STEPS = 4096  # in all the fragments, unless one alone needs more
LONGEST_FRAGMENT = 8192
STIFFNESS = 1e6  # of the spring that holds a fragment's end, against the cost's own curvature
PASSES = 3  # The first finds the costates, and the next two the force that holds the end.


def fragment_lengths(problem: Problem) -> list[int]:
    """Rising lengths that are worth a try; none if the episodes leave too few equations."""
    model, samples = problem.model, problem.samples
    if not len(rows := np.flatnonzero(samples.linked)[:LONGEST_FRAGMENT]):
        return []
    moves = model.difference(samples.states[rows + 1], samples.states[rows])
    pace = rms(moves / problem.region.radius[: model.n_states], axis=0).max()
    limits = [USUAL_FRAGMENT]
    while limits[-1] < LONGEST_FRAGMENT and 2 * limits[-1] * pace < TRAVEL:
        limits.append(2 * limits[-1])
    runs, counts = np.unique(samples.runs()[1], return_counts=True)
    options = np.arange(min(limits[-1], runs[-1]) + 1)[2:]
    spare = options * model.n_actions - model.n_states  # The last costate takes up the rest.
    equations = counts @ (runs[:, None] // options) * spare
    best = {int(equations[options <= limit].argmax()) for limit in limits}
    return [int(options[i]) for i in sorted(best) if equations[i] >= len(problem.scales)]


@dataclasses.dataclass
class Fragments(Oracle):
    """Runs of steps of one length, indexed (stage, coordinate, fragment).

    As an oracle it gives the optimal actions between each one's ends, by one Newton step from the
    expert's.
    """

    states: Array
    actions: Array

    tolerated_bias = TOLERATED_BIAS / 10  # Stretches with fixed ends fit nearly any cost.
    isolates_noise = False  # One noisy action moves the optimal ones at all the other steps.
    sees_whole_policy = False

    @classmethod
    def cut(cls, problem: Problem, length: int) -> Fragments:
        model, samples, (starts, lengths) = problem.model, problem.samples, problem.samples.runs()
        repeats = lengths // length
        within = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        firsts = np.repeat(starts, repeats) + length * within
        # Early fragments first, since episodes tend to idle towards their ends.
        firsts = np.sort(firsts[np.argsort(within, kind="stable")[: -(-MOST_STEPS // length)]])
        rows = firsts + np.arange(length)[:, None]
        x, a = samples.states[rows], samples.actions[rows]
        states = np.concatenate([x, model.step(x[-1:], a[-1:])])
        kept = samples.take(rows.T.ravel())
        kept.linked[length - 1 :: length] = False
        return cls(problem, kept, states.swapaxes(1, 2), a.swapaxes(1, 2))

    @cached_property
    def expansion(self) -> Expansion:
        return expand(self.problem.template, self.states, self.actions, None, planned=False)

    @cached_property
    def feature_gradients(self) -> Array:
        return feature_gradients(self.problem.template, self.states, self.actions, planned=False)

    @cached_property
    def reach(self) -> Array:
        """How much each constraint changes over the data's spreads, as a column."""
        problem = self.problem
        units = np.r_[problem.region.radius[: problem.model.n_states], problem.spread]
        reach = np.abs(self.expansion.normals * units[:, None]).max(axis=(0, 2, 3))
        return np.where(reach > 0, reach, 1)[:, None]

    @cached_property
    def active(self) -> Array:
        """Which constraints hold each stage, indexed (stage, constraint, fragment)."""
        return self.expansion.limits > -SOLVED * self.reach

    @cached_property
    def state_units(self) -> Array:
        """How far each state moves in the data, or could be moved by the actions if further."""
        problem, n = self.problem, self.problem.model.n_states
        reach = np.zeros((n, n))
        for stage in self.expansion.jacobian[:n, ..., 0]:
            inputs = stage[:, n:] * problem.spread
            reach = stage[:, :n] @ reach @ stage[:, :n].T + inputs @ inputs.T
        return np.maximum(problem.region.radius[:n], np.sqrt(reach.diagonal()))

    def __call__(self, weights: Array) -> Response | None:
        problem, states, actions = self.problem, self.states, self.actions
        cost, n = problem.template.with_weights(weights), problem.model.n_states
        size, costates = np.linalg.norm(weights * problem.scales), np.zeros_like(states)
        with np.errstate(all="ignore"):
            spring = np.diag(STIFFNESS * size / self.state_units**2)[..., None]
            # Active constraints are held at their logged values, and not at zero.
            forces = np.zeros(self.active.shape)
            held = np.broadcast_to(STIFFNESS * size / self.reach**2, forces.shape[1:])
            for _ in range(PASSES):
                # Without a stiffness, these add the curvatures and the forces that are positive.
                limits = Limits(forces, 0 * held, self.reach, firm=False)
                expansion = expand(cost, states, actions, costates, limits, planned=False)
                normals = expansion.normals * self.active[:, :, None]
                expansion.gradient += np.einsum("tcib,tcb->tib", normals, np.minimum(forces, 0))
                expansion.hessian += np.einsum("tcib,tcjb->tijb", normals * held[:, None], normals)
                expansion.gaps[:] = 0
                law = sweep(expansion, cost.discount, costates[-1], spring)
                changes = follow(expansion, law, law.offsets)
                forces += held * np.einsum("tcib,tib->tcb", normals, changes)
                end = np.einsum("ijb,jb->ib", expansion.jacobian[-1], changes[-1])
                moved = np.concatenate([changes[:, :n], end[None]])
                costates = law.slopes + np.einsum("tijb,tjb->tib", law.curvatures, moved)
            offsets = offsets_for(expansion, law, self.feature_gradients, cost.discount)
            slopes = follow(expansion, law, offsets)
        if law.convex.mean() < 1 / 2:
            return None
        # A fragment that is no minimum counts as unexplained.
        optimal = np.where(law.convex, actions + changes[:, n:], problem.region.centre[n:, None])
        optimal = cost.model.actions.nearest(optimal.transpose(2, 0, 1))
        jacobian = np.where(law.convex, slopes[:, n:], 0).transpose(3, 0, 1, 2)
        return Response(self.samples, np.concatenate(optimal), np.concatenate(jacobian))
