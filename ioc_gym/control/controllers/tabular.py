"""A table of values, for swing-ups and terminal states, where local plans fail."""

from __future__ import annotations

import dataclasses
from copy import copy
from functools import partial

from ioc_gym.control.controllers.task import ControlTask, Solution
from ioc_gym.control.planner import plan
from ioc_gym.control.plans import Plan
from ioc_gym.control.table import Table, TablePolicy, needs_table, table_region

FINE_UP_TO = 2  # states; in more the grid is coarse, and may do worse than local plans
TRIAL_STARTS = 32
CLEAR_WIN = 0.01  # of the cost; below this the table's own error could decide
ACTIONS_TRIED = 40  # about how many a greedy choice looks at, for each action coordinate


def solve(task: ControlTask) -> Solution | None:
    cost, model, policy = task.cost, task.cost.model, task.known_table
    needed = needs_table(cost, task.states)
    if policy is not None:
        policy = policy.for_weights(cost.vector)
    elif needed:
        policy = Table(cost, table_region(model, task.visited)).solve(cost.vector)
    else:
        return None
    if model.terminates or (needed and model.n_states <= FINE_UP_TO) or _beats_plans(task, policy):
        learnt = dataclasses.replace(task, known_table=policy)
        price = ACTIONS_TRIED * model.n_actions * len(model.names)
        return Solution(learnt, price, partial(copy, policy), policy.value)
    return None


def _beats_plans(task: ControlTask, policy: TablePolicy) -> bool:
    starts = task.states[:: max(len(task.states) // TRIAL_STARTS, 1)]
    followed = Plan.first(task.cost, starts, task.horizon, policy).total.mean()
    planned = plan(task.cost, starts, task.horizon).total.mean()
    return bool(followed + CLEAR_WIN * abs(followed) < planned)
