"""The backward Riccati sweep through an expansion, and what follows from it by linearity."""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from ioc_gym._runtime import Array
from ioc_gym._runtime.budget import CALL_OVERHEAD, charge
from ioc_gym.control.batch import Batch, solve_box_qp, times, transposed_times
from ioc_gym.control.derivatives import Expansion


@dataclasses.dataclass
class FeedbackLaw(Batch):
    """The change of action offsets + gains @ dx, with the quadratic cost-to-go that it gives."""

    offsets: Array
    gains: Array
    compliance: Array  # the inverse of Q_aa on the actions that no bound holds
    slopes: Array  # V_x, for stages 0 to T
    curvatures: Array  # V_xx
    convex: Array  # whether Q_aa was positive definite at every stage


def sweep(
    e: Expansion, discount: float, final_slope: ArrayLike = 0, final_curvature: ArrayLike = 0
) -> FeedbackLaw:
    """The law that minimises an expansion, with a cost on the state that its last stage reaches."""
    horizon, n, size, batch = e.jacobian.shape
    law = FeedbackLaw(
        np.empty((horizon, size - n, batch)),
        np.empty((horizon, size - n, n, batch)),
        np.empty((horizon, size - n, size - n, batch)),
        np.empty((horizon + 1, n, batch)),
        np.empty((horizon + 1, n, n, batch)),
        np.ones(batch, bool),
    )
    law.slopes[-1], law.curvatures[-1] = final_slope, final_curvature
    charge(horizon * CALL_OVERHEAD * size)
    for t in reversed(range(horizon)):
        dynamics, curvature = e.jacobian[t], discount * law.curvatures[t + 1]
        slope = discount * law.slopes[t + 1] + times(curvature, e.gaps[t])
        q = e.gradient[t] + transposed_times(dynamics, slope)
        Q = e.hessian[t] + transposed_times(dynamics, times(curvature, dynamics))
        offset, inverse, convex = solve_box_qp(Q[n:, n:], q[n:], e.room_below[t], e.room_above[t])
        gain = -times(inverse, Q[n:, :n])
        curvature = Q[:n, :n] + times(Q[:n, n:], gain)
        law.curvatures[t] = (curvature + curvature.swapaxes(0, 1)) / 2
        law.slopes[t] = q[:n] + times(Q[:n, n:], offset)
        law.offsets[t], law.gains[t], law.compliance[t] = offset, gain, inverse
        law.convex &= convex
    law.convex &= np.isfinite(law.offsets[0]).all(axis=0)
    return law


def offsets_for(expansion: Expansion, law: FeedbackLaw, gradients: Array, discount: float) -> Array:
    """How the law's offsets change with each of several changes of the cost's gradient.

    This differentiates the optimality conditions with the sweep's own factorisation. Gradients are
    indexed (stage, coordinate, change, batch), and so is the result.
    """
    n = law.slopes.shape[1]
    offsets = np.empty(gradients[:, n:].shape)
    slopes = np.zeros(gradients[0, :n].shape)
    for t in reversed(range(len(gradients))):
        q = gradients[t] + discount * transposed_times(expansion.jacobian[t], slopes)
        offsets[t] = -times(law.compliance[t], q[n:])
        slopes = q[:n] + transposed_times(law.gains[t], q[n:])
    return offsets


def follow(expansion: Expansion, law: FeedbackLaw, offsets: Array) -> Array:
    """The changes of z when these offsets act, under feedback, on the linearised dynamics."""
    n = law.slopes.shape[1]
    changes = np.zeros((len(offsets), n + offsets.shape[1], *offsets.shape[2:]))
    for t in range(len(offsets)):
        if t:
            changes[t, :n] = times(expansion.jacobian[t - 1], changes[t - 1])
        changes[t, n:] = offsets[t] + times(law.gains[t], changes[t, :n])
    return changes
