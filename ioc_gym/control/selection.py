"""The controller and the value function that suit a cost."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.controllers import HORIZON, Controller, LinearFeedback, RecedingHorizon
from ioc_gym.control.derivatives import typical_size
from ioc_gym.control.planner import plan
from ioc_gym.control.riccati import LinearPolicy, LinearQuadratic
from ioc_gym.cost import Cost
from ioc_gym.wsos.basis import Polynomial, Region, highest_degree, vandermonde

VALUE_SAMPLES = 512


@dataclasses.dataclass
class OptimalControl:
    """Solves the forward problem on demand. `states` show where the answer will be used."""

    cost: Cost
    states: Array
    horizon: int = HORIZON
    known_value: Callable[[Array], Array] | None = None

    def controller(self) -> Controller:
        """Riccati feedback where that is exact, and otherwise MPC."""
        if self._linear is not None:
            return LinearFeedback(self.cost, self._linear)
        return RecedingHorizon(self.cost, self.horizon)

    @cached_property
    def value(self) -> Callable[[Array], Array]:
        if self.known_value is not None:
            return self.known_value
        return self._planned_value() if self._linear is None else self._linear.value

    @cached_property
    def _linear(self) -> LinearPolicy | None:
        model, reach = self.cost.model, typical_size(self.cost.model)
        idle = np.clip(0, model.action_low, model.action_high)
        low, high = np.r_[self.states.min(axis=0), idle], np.r_[self.states.max(axis=0), idle]
        region = Region(low - reach, high + reach).within(model.low, model.high)
        system = LinearQuadratic.detect(self.cost, region)
        return None if system is None else system.solve(self.cost.vector)

    def _planned_value(self) -> Polynomial:
        """A polynomial through the costs and slopes of plans from all over the states' box."""
        model = self.cost.model
        region, n = (
            Region.around(self.states, 0.05).within(model.state_low, model.state_high),
            model.n_states,
        )
        unit = np.random.default_rng(0).uniform(-1, 1, (VALUE_SAMPLES, n))
        plans = plan(self.cost, region.from_unit(unit), self.horizon)
        kept = np.isfinite(plans.total) & np.isfinite(plans.costates[0]).all(axis=0)
        degree, h = highest_degree(n, VALUE_SAMPLES / 2, limit=8), 1e-5
        design, targets = [vandermonde(unit[kept], degree)], [plans.total[kept]]
        for axis, costates, radius in zip(np.eye(n), plans.costates[0], region.radius, strict=True):
            ahead, behind = (vandermonde(unit[kept] + s * axis, degree) for s in (h, -h))
            design.append((ahead - behind) / (2 * h))
            targets.append(costates[kept] * radius)
        coefficients = np.linalg.lstsq(np.vstack(design), np.concatenate(targets), rcond=None)[0]
        return Polynomial(region, degree, coefficients)
