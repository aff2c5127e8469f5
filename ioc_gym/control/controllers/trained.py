"""A network that was trained on the cost, for formulas whose kinks would mislead a planner."""

from __future__ import annotations

import dataclasses
from copy import copy
from functools import partial

import numpy as np

from ioc_gym._runtime.budget import announce
from ioc_gym.control.controllers.task import ControlTask, Solution
from ioc_gym.control.sampling.agent import trained

PRACTICE_STEPS = 5e5  # on new dynamics: about five seconds


def solve(task: ControlTask) -> Solution | None:
    """This applies where an estimator has trained an agent."""
    if (agent := task.agent) is None:
        return None
    if task.unpractised:
        steps, rng = PRACTICE_STEPS * task.budget, np.random.default_rng(0)
        announce(f"Practising for {steps:,.0f} steps", steps * task.cost.model.traits.step_seconds)
        agent = trained(agent, task.cost, task.states, steps, rng)
    cost, learnt = task.cost, dataclasses.replace(task, agent=agent, unpractised=False)
    act, value = partial(agent.act, cost.model), partial(agent.value, cost)
    return Solution(learnt, len(cost.model.names), partial(copy, act), value)
