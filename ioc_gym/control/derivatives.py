"""Derivatives of a model and a cost along trajectories, by finite differences.

A user's `step` is plain NumPy, so every displaced point of many stages goes into one call. With
z = (x, a), arrays are indexed (stage, coordinate..., batch).
"""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np

from ioc_gym._runtime import TINY, Array, chunks
from ioc_gym.control.batch import Batch
from ioc_gym.control.limits import Limits
from ioc_gym.control.stages import constraint_values, has_final_stage, stage_costs, stage_features
from ioc_gym.problem.cost import Cost, rounding_of

POINTS_PER_CALL = 2**14  # Keeps the temporaries of a user's function in cache.


@dataclasses.dataclass
class Expansion(Batch):
    """The linear-quadratic approximation of the problem about a trajectory."""

    gaps: Array  # step(x_t, a_t) - x_{t+1}
    jacobian: Array  # of step by z
    gradient: Array  # of the cost
    hessian: Array  # of cost + discount * costate . step
    room_below: Array  # bounds on a change of action
    room_above: Array
    limits: Array  # the constraints' values
    normals: Array  # and their gradients

    @property
    def on_bound(self) -> Array:
        return (self.room_below >= 0) | (self.room_above <= 0)


def relative_step(cost: Cost) -> float:
    """The power of ten nearest the rounding unit's fourth root, which suits second differences."""
    return float(10 ** round(math.log10(rounding_of(cost)) / 4))


class Stencil:
    """Points about each z of a trajectory: z, then z + h_i, z - h_i and z + h_i + h_j.

    The `chunks` are the stages whose points go into one call.
    """

    def __init__(self, cost: Cost, states: Array, actions: Array) -> None:
        self.model = model = cost.model
        n, sizes = model.n_states, cost.coordinate_sizes[:, None]
        z = np.concatenate([states[: len(actions)], actions], axis=1)
        # A large value may be a large scale or a mere offset, so it counts by its root.
        lowest, highest = z.min(axis=0), z.max(axis=0)
        size = np.sqrt(sizes * np.maximum(np.maximum(highest, -lowest), sizes))
        self.h = relative_step(cost) * np.maximum(size, (highest - lowest) / 2)
        # A step function may clip its action, so at a bound the stencil stands just inside.
        low, high = model.action_low[:, None] + self.h[n:], model.action_high[:, None] - self.h[n:]
        z[:, n:] = np.minimum(np.maximum(actions, low), high)
        self.centre, self.overhang = z, actions - z[:, n:]
        offsets, self._first, self._second = _difference_rules(len(self.h))
        self._moves = offsets[:, None, :, None] * self.h[:, None, None, :]
        self._areas = self.h[:, None] * self.h
        self.chunks = chunks(len(z), POINTS_PER_CALL // self._moves[0].size)

    def points(self, stages: slice) -> tuple[Array, Array]:
        """x and a, indexed (stage, point, batch, coordinate), each coordinate contiguous."""
        z = np.add(self.centre[stages].transpose(1, 0, 2)[:, :, None], self._moves, order="C")
        z = z.transpose(1, 2, 3, 0)
        return z[..., : self.model.n_states], z[..., self.model.n_states :]

    def gradient(self, values: Array) -> Array:
        """From (..., point, batch) to (..., coordinate, batch)."""
        return self._first @ values[..., : self._first.shape[1], :] / self.h

    def hessian(self, values: Array) -> Array:
        flat = self._second @ values
        return flat.reshape(len(values), *self._areas.shape) / self._areas


@functools.cache
def _difference_rules(size: int) -> tuple[Array, Array, Array]:
    """A stencil's offsets, and the matrices from its values to first and second differences."""
    eye, (i, j) = np.eye(size), np.triu_indices(size, 1)
    offsets = np.vstack([np.zeros(size), eye, -eye, eye[i] + eye[j]])
    # Each of these picks the values at some of the points.
    centre, up, down, corners = np.split(np.eye(len(offsets)), [1, 1 + size, 1 + 2 * size])
    second = eye[..., None] * (up + down - 2 * centre)
    second[i, j] = second[j, i] = corners - up[i] - up[j] + centre
    return offsets.T, (up - down)[:, : 1 + 2 * size] / 2, second.reshape(size * size, -1)


def expand(
    cost: Cost,
    states: Array,
    actions: Array,
    costates: Array | None,
    limits: Limits | None = None,
    planned: bool = True,
) -> Expansion:
    """Approximate about a trajectory; without costates, leave out the dynamics' curvature.

    The penalty of `limits` is part of the cost. A trajectory that is not `planned` is a stretch of
    data, and has no final stage.
    """
    model, stencil = cost.model, Stencil(cost, states, actions)
    horizon, size, batch = stencil.centre.shape
    n = model.n_states
    gaps, jacobian = np.empty((horizon, n, batch)), np.empty((horizon, n, size, batch))
    gradient, hessian = np.empty((horizon, size, batch)), np.empty((horizon, size, size, batch))
    count = len(model.constraints or ())
    levels, normals = np.empty((horizon, count, batch)), np.empty((horizon, count, size, batch))
    for stages in stencil.chunks:
        (x, a), ends = stencil.points(stages), planned and stages.stop == horizon
        misses = model.difference(model.step(x, a), states[1:][stages].swapaxes(1, 2)[:, None])
        misses = np.ascontiguousarray(misses.transpose(0, 3, 1, 2))
        values = stage_costs(cost, x, a, ends)
        gaps[stages], jacobian[stages] = misses[:, :, 0], stencil.gradient(misses)
        gradient[stages] = stencil.gradient(values)
        if costates is not None:
            values += np.einsum("tnpb,tnb->tpb", misses, cost.discount * costates[1:][stages])
        if count:
            each = constraint_values(cost, x, a, stages.start == 0, ends).transpose(0, 3, 1, 2)
            levels[stages], each = each[:, :, 0], each - each[:, :, :1]
            normals[stages] = stencil.gradient(each)
            if costates is not None and limits is not None:
                values += np.einsum("tcpb,tcb->tpb", each, limits.multipliers[stages])
        hessian[stages] = stencil.hessian(values)
    if stencil.overhang.any():
        gaps += np.einsum("tijb,tjb->tib", jacobian[:, :, n:], stencil.overhang)
        gradient += np.einsum("tijb,tjb->tib", hessian[:, :, n:], stencil.overhang)
        levels += np.einsum("tcjb,tjb->tcb", normals[:, :, n:], stencil.overhang)
    if planned and has_final_stage(cost):  # Its action has no effect, so any curvature will do.
        hessian[-1, n:], hessian[-1, :, n:], gradient[-1, n:] = 0, 0, 0
        largest = np.abs(hessian).max(axis=(0, 1, 2)) + TINY
        hessian[-1, n:, n:] = np.eye(size - n)[..., None] * largest
    if count and limits is not None:
        held = normals * limits.active(levels)[:, :, None]
        gradient += np.einsum("tcib,tcb->tib", held, limits.pull(levels))
        hessian += np.einsum("tcib,tcjb->tijb", held * limits.stiffness[:, None], held)
    room = model.action_low[:, None] - actions, model.action_high[:, None] - actions
    return Expansion(gaps, jacobian, gradient, hessian, *room, levels, normals)


def feature_gradients(cost: Cost, states: Array, actions: Array, planned: bool = True) -> Array:
    """Indexed (stage, coordinate, feature, batch)."""
    stencil = Stencil(cost, states, actions)
    used, parts = 1 + 2 * len(stencil.h), []
    for stages in stencil.chunks:
        x, a = stencil.points(stages)
        ends = planned and stages.stop == len(actions)
        values = stage_features(cost, x[:, :used], a[:, :used], ends).transpose(0, 3, 1, 2)
        parts.append(stencil.gradient(values).swapaxes(1, 2))
    return np.concatenate(parts)
