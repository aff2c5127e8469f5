"""The controller that suits a cost."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.controllers import HORIZON, Controller, LinearFeedback, RecedingHorizon
from ioc_gym.control.derivatives import typical_size
from ioc_gym.control.riccati import LinearQuadratic
from ioc_gym.cost import Cost
from ioc_gym.wsos.basis import Region


def optimal_controller(cost: Cost, states: Array, horizon: int = HORIZON) -> Controller:
    """Riccati feedback where that is exact, and else MPC. `states` show where it will work."""
    model = cost.model
    idle = np.clip(0, model.action_low, model.action_high)
    visited = np.hstack([states, np.tile(idle, (len(states), 1))])
    reach = typical_size(model)
    region = Region(visited.min(axis=0) - reach, visited.max(axis=0) + reach)
    system = LinearQuadratic.detect(cost, region.within(model.low, model.high))
    if system is not None and (policy := system.solve(cost.vector)) is not None:
        return LinearFeedback(cost, policy)
    return RecedingHorizon(cost, horizon)
