"""The controller and the value function that suit a cost."""

from __future__ import annotations

import dataclasses
from functools import cached_property, partial

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.bellman import Value
from ioc_gym.control.controllers import HORIZON, Controller, LinearFeedback, RecedingHorizon
from ioc_gym.control.planner import Plan, plan
from ioc_gym.control.riccati import LinearPolicy, LinearQuadratic
from ioc_gym.control.table import Table, TablePolicy, needs_table, table_region
from ioc_gym.cost import Cost
from ioc_gym.model import Model
from ioc_gym.wsos.basis import Polynomial, Region, highest_degree, vandermonde

VALUE_SAMPLES = 512


@dataclasses.dataclass
class OptimalControl:
    """Solves the forward problem on demand, for use about these `states` and `actions`."""

    cost: Cost
    states: Array
    actions: Array | None = None
    horizon: int = HORIZON
    known_value: Value | None = None
    known_table: TablePolicy | None = None

    def controller(self) -> Controller:
        """Riccati feedback where that is exact, a table where it beats local plans, or MPC."""
        if self._linear is not None:
            return LinearFeedback(self.cost, self._linear)
        return self._table or RecedingHorizon(self.cost, self.horizon)

    def on(self, model: Model) -> OptimalControl:
        """The same cost under other dynamics."""
        return OptimalControl(self.cost.with_model(model), self.states, self.actions, self.horizon)

    @cached_property
    def value(self) -> Value:
        exact = self._linear or self._table
        if exact is not None:
            return exact.value
        # Far from the data a polynomial runs wild, so there it is held constant.
        box = self._visited[: self.cost.model.n_states]
        return partial(
            _within,
            Region.between(box.low, box.high, 0.25),
            self.known_value or self._planned_value(),
        )

    @cached_property
    def _visited(self) -> Region:
        """The box round the data; without data on the actions, one that their bounds suggest."""
        model = self.cost.model
        if self.actions is not None:
            box = Region.around(np.hstack([self.states, self.actions]), 0.05)
            return box.within(model.low, model.high)
        idle, reach = np.clip(0, model.action_low, model.action_high), self.cost.coordinate_sizes
        reach = np.where(np.isfinite(model.high - model.low), model.high - model.low, reach)
        low, high = np.r_[self.states.min(axis=0), idle], np.r_[self.states.max(axis=0), idle]
        return Region(low - reach, high + reach).within(model.low, model.high)

    @cached_property
    def _linear(self) -> LinearPolicy | None:
        system = LinearQuadratic.detect(self.cost, self._visited)
        return None if system is None else system.solve(self.cost.vector)

    @cached_property
    def _table(self) -> TablePolicy | None:
        cost, model = self.cost, self.cost.model
        needed = needs_table(cost, self.states)
        if not needed and self.known_table is None:
            return None
        policy = self.known_table
        if policy is None:
            policy = Table(cost, table_region(model, self._visited)).solve(cost.vector)
        # In more states the grid is coarse, and may do worse than local plans.
        if model.terminates or (needed and model.n_states <= 2) or self._beats_plans(policy):
            return policy
        return None

    def _beats_plans(self, policy: TablePolicy) -> bool:
        starts = self.states[:: max(len(self.states) // 32, 1)]
        followed = Plan.following(self.cost, policy, starts, self.horizon).total.mean()
        planned = plan(self.cost, starts, self.horizon).total.mean()
        return bool(followed + 0.01 * abs(followed) < planned)

    def _planned_value(self) -> Polynomial:
        """A polynomial through the costs and slopes of plans from all over the states' box."""
        n = self.cost.model.n_states
        region = self._visited[:n]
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


def _within(region: Region, value: Value, states: Array) -> Array:
    return value(np.clip(states, region.low, region.high))
