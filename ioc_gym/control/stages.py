"""What each stage of a plan costs, and which constraints apply at it.

A terminal cost, and a constraint on the last state, live in one more stage whose action has no
effect. Every solver can then treat all the stages alike. Arrays here have the stages first and the
coordinates last, and `ends` says whether their last stage is the plan's.
"""

from __future__ import annotations

from ioc_gym._runtime import Array
from ioc_gym.problem.cost import Cost, final_features
from ioc_gym.problem.schema import LARGEST

SLACK = -LARGEST  # the value of a constraint where it does not apply


def has_final_stage(cost: Cost) -> bool:
    return cost.terminal_cost is not None or cost.model.constraints is not None


def stage_costs(cost: Cost, x: Array, a: Array, ends: bool) -> Array:
    costs = cost.features.weighted_sum(cost.vector, x, a)
    if ends and has_final_stage(cost):
        costs[-1] = cost.features.weighted_sum(cost.vector, x[-1], a[-1], final_features(cost))
    return costs


def stage_features(cost: Cost, x: Array, a: Array, ends: bool) -> Array:
    values = cost.features(x, a)
    if ends and has_final_stage(cost):
        values[-1] = cost.features(x[-1], a[-1], final_features(cost))
    return values


def constraint_values(
    cost: Cost, x: Array, a: Array, begins: bool = True, ends: bool = True
) -> Array:
    """Nothing can be done about the first state, and the final stage has no real action."""
    constraints = cost.model.constraints
    assert constraints is not None
    values = constraints(x, a)
    if begins:
        values[0][..., ~constraints.take_action] = SLACK
    if ends:
        values[-1][..., constraints.take_action] = SLACK
    return values
