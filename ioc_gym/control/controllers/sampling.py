"""Sampling round a learnt actor-critic, for contacts and for endings that no table holds."""

from __future__ import annotations

import dataclasses
from functools import cached_property, partial

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.controllers.task import Controller, ControlTask
from ioc_gym.control.sampling.actor_critic import ActorCritic, Loss
from ioc_gym.control.sampling.adaptation import AdaptivePlanner
from ioc_gym.control.sampling.coarse_model import coarse_model_of
from ioc_gym.control.sampling.planner import KNOTS, SamplingPlanner, candidates, passes
from ioc_gym.control.sampling.practice import Course, practise
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import step_price

RETRAINING_BUDGET = 2e9  # model evaluations on new dynamics: under a minute on two cores


def solve(task: ControlTask) -> SamplingSolution | None:
    """Only demonstrations give an actor-critic, so an estimator must have learnt one."""
    if (actor_critic := task.actor_critic) is None:
        return None
    drafted = task.cost.with_model(coarse_model_of(task.cost.model, actor_critic.reference))
    if task.unpractised:
        course = Course(RETRAINING_BUDGET, imitating=False, budget=task.budget)
        actor_critic = practise(actor_critic, drafted, course, np.random.default_rng(0))
    return SamplingSolution(task, actor_critic, drafted)


@dataclasses.dataclass(frozen=True)
class SamplingSolution:
    task: ControlTask
    actor_critic: ActorCritic
    drafted: Cost  # on the model that plans are rolled out on

    @property
    def price(self) -> float:
        model = self.drafted.model
        return KNOTS * passes(self.actor_critic.reference) * candidates(model) * step_price(model)

    def controller(self) -> Controller:
        if not self.drafted.model.starts_anywhere:  # A plan would have to start from here.
            return partial(self.actor_critic.act, self.drafted.model)
        if self.task.cost.model.traits.physics is None:
            return SamplingPlanner(self.actor_critic, self.drafted)
        return AdaptivePlanner(self.actor_critic, self.task.cost, self.drafted)

    def value(self, states: Array) -> Array:
        """The critic's estimate in the cost's units, which also counts leaving the reference."""
        actor_critic, cost = self.actor_critic, self.task.cost
        step = (
            self._usual_cost
            + actor_critic.cost_unit
            * actor_critic.critic(actor_critic.reference.inputs(states))[..., 0]
        )
        return (step - (cost.alive_bonus or 0)) / (
            1 - min(cost.discount, actor_critic.reference.discount)
        )

    def restart(self) -> ControlTask:
        return dataclasses.replace(self.task, actor_critic=self.actor_critic, unpractised=False)

    def farther_sighted(self) -> None:
        return None

    @cached_property
    def _usual_cost(self) -> float:
        return Loss(self.actor_critic, self.drafted).usual_cost
