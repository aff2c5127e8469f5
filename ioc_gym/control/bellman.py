"""One step of look-ahead on a value function."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.kernel import successors
from ioc_gym.wsos.basis import Region

Value = Callable[[Array], Array]


def action_values(cost: Cost, value: Value, x: Array, a: Array, degree: int = 5) -> Array:
    """Q(x, a) = cost(x, a) + discount * E V(x'), on arrays with the same number of axes."""
    following, weights = successors(cost.model, x, a, degree)
    ahead = value(following) * ~cost.model.is_terminal(following)
    return cost(x, a) + cost.discount * np.tensordot(weights, ahead, 1)


def improve_actions(
    q: Callable[[Array], Array], actions: Array, box: Region, reach: Array, rounds: int
) -> Array:
    """Search within `reach` of the actions, a coordinate at a time, ever more finely.

    `q` takes trial actions on a new first axis. It need not be smooth.
    """
    actions, rows = actions.copy(), np.arange(len(actions))
    offsets = np.array([0, -1, 1, -2, 2, -3, 3]) / 4  # Nearest first, which settles ties.
    for level in range(rounds):
        for direction in np.diag(reach) / 4**level:
            trials = np.clip(actions + offsets[:, None, None] * direction, box.low, box.high)
            actions = trials[q(trials).argmin(axis=0), rows]
    return actions
