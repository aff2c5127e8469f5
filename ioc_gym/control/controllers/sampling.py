"""Sampling round a learnt actor-critic, for contacts and for endings that no table holds."""

from __future__ import annotations

import dataclasses
from functools import partial

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.controllers.task import Controller, ControlTask, Solution
from ioc_gym.control.sampling.actor_critic import ActorCritic, Loss
from ioc_gym.control.sampling.adaptation import AdaptivePlanner
from ioc_gym.control.sampling.coarse_model import coarse_model_of
from ioc_gym.control.sampling.planner import KNOTS, SamplingPlanner, candidates, passes
from ioc_gym.control.sampling.practice import Course, practise
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import step_price

RETRAINING_BUDGET = 2e9  # model evaluations on new dynamics: under a minute on two cores


def solve(task: ControlTask) -> Solution | None:
    """Only demonstrations give an actor-critic, so an estimator must have learnt one."""
    if (actor_critic := task.actor_critic) is None:
        return None
    cost, reference = task.cost, actor_critic.reference
    coarse = cost.with_model(coarse_model_of(cost.model, reference))
    if task.unpractised:
        course = Course(RETRAINING_BUDGET, imitating=False, budget=task.budget)
        actor_critic = practise(actor_critic, coarse, course, np.random.default_rng(0))
    learnt = dataclasses.replace(task, actor_critic=actor_critic, unpractised=False)
    price = KNOTS * passes(reference) * candidates(coarse.model) * step_price(coarse.model)
    value = partial(_value, actor_critic, cost, Loss(actor_critic, coarse).usual_cost)
    return Solution(learnt, price, partial(_controller, actor_critic, cost, coarse), value)


def _controller(actor_critic: ActorCritic, cost: Cost, coarse: Cost) -> Controller:
    """`coarse` is the cost on the model that plans are rolled out on."""
    if not coarse.model.starts_anywhere:  # A plan would have to start from here.
        return partial(actor_critic.act, coarse.model)
    if cost.model.traits.physics is None:
        return SamplingPlanner(actor_critic, coarse)
    return AdaptivePlanner(actor_critic, cost, coarse)


def _value(actor_critic: ActorCritic, cost: Cost, usual_cost: float, states: Array) -> Array:
    """The critic's estimate in the cost's units, which also counts leaving the reference."""
    reference = actor_critic.reference
    excess = actor_critic.cost_unit * actor_critic.critic(reference.inputs(states))[..., 0]
    step = usual_cost + excess - (cost.alive_bonus or 0)
    return step / (1 - min(cost.discount, reference.discount))
