"""Sampling round a learnt skill, for contacts and for terminal states beyond a table's reach."""

from __future__ import annotations

import dataclasses
from functools import cached_property, partial

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.controllers.task import Controller, ControlTask
from ioc_gym.control.sampling.adaptation import AdaptivePlanner
from ioc_gym.control.sampling.draft import draft_of
from ioc_gym.control.sampling.planner import KNOTS, SamplingPlanner, candidates, passes
from ioc_gym.control.sampling.practice import Course, practise
from ioc_gym.control.sampling.skill import Loss, Skill
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import step_price

PRACTICE_BUDGET = 2e9  # model evaluations on new dynamics: under a minute on two cores


def solve(task: ControlTask) -> SamplingSolution | None:
    """Only demonstrations give a skill, so this applies where an estimator has learnt one."""
    if (skill := task.skill) is None:
        return None
    drafted = task.cost.with_model(draft_of(task.cost.model, skill.track))
    if task.unpractised:
        course = Course(PRACTICE_BUDGET, imitating=False, budget=task.budget)
        skill = practise(skill, drafted, course, np.random.default_rng(0))
    return SamplingSolution(task, skill, drafted)


@dataclasses.dataclass(frozen=True)
class SamplingSolution:
    task: ControlTask
    skill: Skill
    drafted: Cost  # on the model that plans are rolled out on

    @property
    def price(self) -> float:
        model = self.drafted.model
        return KNOTS * passes(self.skill.track) * candidates(model) * step_price(model)

    def controller(self) -> Controller:
        if not self.drafted.model.starts_anywhere:  # A plan would have to start from here.
            return partial(self.skill.act, self.drafted.model)
        if self.task.cost.model.traits.physics is None:
            return SamplingPlanner(self.skill, self.drafted)
        return AdaptivePlanner(self.skill, self.task.cost, self.drafted)

    def value(self, states: Array) -> Array:
        """The critic's estimate in the cost's units, which also counts leaving the track."""
        skill, cost = self.skill, self.task.cost
        step = self._usual_cost + skill.cost_unit * skill.critic(skill.track.inputs(states))[..., 0]
        return (step - (cost.alive_bonus or 0)) / (1 - min(cost.discount, skill.track.discount))

    def restart(self) -> ControlTask:
        return dataclasses.replace(self.task, skill=self.skill, unpractised=False)

    def farther_sighted(self) -> None:
        return None

    @cached_property
    def _usual_cost(self) -> float:
        return Loss(self.skill, self.drafted).usual_cost
