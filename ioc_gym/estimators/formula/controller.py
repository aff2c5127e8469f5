"""The controller for an imperfect expert's formula is its clone, after some practice."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym.control.sampling.agent import Agent, trained
from ioc_gym.control.sampling.cloning_data import CloningData
from ioc_gym.estimators.formula.clone import NOISE
from ioc_gym.estimators.formula.rounds import Rounds
from ioc_gym.problem.cost import Cost

LOYALTY = 10  # the weight of cloning; with less, a flaw of the formula shows in the controller


def practised(clone: Agent, rounds: Rounds, cost: Cost, trusted: bool) -> Agent:
    """It keeps to the expert's actions where those are known, and lowers the cost elsewhere.

    If the cost is not `trusted`, or the clone does better on it, only the critic learns.
    """
    problem, trials, cost = rounds.problem, rounds.trials, cost.with_model(rounds.problem.model)

    def paid(agent: Agent) -> float:
        return float(trials.episodes(lambda x, _: agent.act(cost.model, x)).costs(cost).mean())

    inputs, steps = clone.scale.inputs(problem.subsample.states), rounds.recipe.practice_steps
    shown = CloningData(inputs, clone.actor(inputs), np.zeros(clone.scale.width), LOYALTY)
    agent = trained(clone, cost, trials.pool, steps, problem.rng, shown, NOISE)
    is_better = trusted and paid(agent) < paid(clone)
    return agent if is_better else dataclasses.replace(agent, actor=clone.actor)
