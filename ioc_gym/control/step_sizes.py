"""Choose the steps of the finite differences from data, for systems in very small units."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.derivatives import relative_step
from ioc_gym.problem.cost import Cost, altered

SHRINKINGS = 10.0 ** -np.arange(9)
PROBES = 32


def with_fitted_step_sizes(cost: Cost, states: Array, actions: Array) -> Cost:
    """The same cost, with each size lowered until a smaller step would not change the slopes.

    A narrow spread alone proves nothing, since data may just stay near an equilibrium.
    """
    if cost.model.lacks_for_slopes:
        return cost
    model, stride = cost.model, len(states) // PROBES + 1
    z, sizes = np.hstack([states[::stride], actions[::stride]]), cost.coordinate_sizes.copy()
    for axis in np.flatnonzero(np.ptp(z, axis=0) < SHRINKINGS[1] * sizes):
        steps = relative_step(cost) * sizes[axis] * SHRINKINGS[:, None, None]
        move = steps * np.eye(len(sizes))[axis]
        with np.errstate(all="ignore"):
            ahead, behind = (np.split(z + each, [model.n_states], axis=2) for each in (move, -move))
            motion = model.difference(model.step(*ahead), model.step(*behind))
            features = cost.features(*ahead) - cost.features(*behind)
            slopes = np.concatenate([motion, features], 2) / steps
            changes = np.median(np.abs(np.diff(slopes, axis=0)), axis=1)
            magnitudes = np.median(np.abs(slopes), axis=(0, 1))
            changes /= np.where(magnitudes > 0, magnitudes, 1)
        errors = np.nan_to_num(changes, nan=np.inf).max(axis=1)
        # Stop once the slopes agree, or once rounding makes a smaller step no better.
        settled = (errors[:-1] < 10 * relative_step(cost) ** 2) | (errors[1:] > errors[:-1] / 3)
        sizes[axis] *= SHRINKINGS[np.argmax(settled & np.isfinite(errors[:-1]))]
    return altered(cost, coordinate_sizes=sizes)
