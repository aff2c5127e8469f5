"""A network that was trained on the cost, for formulas whose kinks would mislead a planner."""

from __future__ import annotations

import dataclasses
from functools import partial

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym._runtime.budget import announce
from ioc_gym.control.controllers.task import Controller, ControlTask
from ioc_gym.control.sampling.agent import Agent, trained

PRACTICE_STEPS = 5e5  # on new dynamics: about five seconds


def solve(task: ControlTask) -> TrainedSolution | None:
    """This applies where an estimator has trained an agent."""
    if (agent := task.agent) is None:
        return None
    if task.unpractised:
        steps, rng = PRACTICE_STEPS * task.budget, np.random.default_rng(0)
        announce(f"Practising for {steps:,.0f} steps", steps * task.cost.model.traits.step_seconds)
        agent = trained(agent, task.cost, task.states, steps, rng)
    return TrainedSolution(task, agent)


@dataclasses.dataclass(frozen=True)
class TrainedSolution:
    task: ControlTask
    agent: Agent

    @property
    def price(self) -> float:
        return len(self.task.cost.model.names)

    def controller(self) -> Controller:
        return partial(self.agent.act, self.task.cost.model)

    def value(self, states: Array) -> Array:
        return self.agent.value(self.task.cost, states)

    def restart(self) -> ControlTask:
        return dataclasses.replace(self.task, agent=self.agent, unpractised=False)

    def farther_sighted(self) -> None:
        return None
