"""A clone stands in for the expert, which cannot be run again under other noise."""

from __future__ import annotations

import dataclasses
from functools import partial

import numpy as np

from ioc_gym._runtime import Array, rms
from ioc_gym.control.sampling.agent import Agent, trained
from ioc_gym.control.sampling.cloning_data import CloningData
from ioc_gym.control.sampling.exploration import exploration_for
from ioc_gym.control.sampling.network import Training
from ioc_gym.control.sampling.scale import Scale
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.estimators.formula.trials import Trials
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model

CLONING = Training(steps=2500, rate=6e-3, decay=0.05)
SMOOTHER = dataclasses.replace(CLONING, decay=1.0)
FOLDS = 4  # of which the last is held out
PRACTICE_STEPS, PRACTICE_NOISE = 1e5, (0.15, 0.1)
LOYALTY = 10  # the weight of cloning; with less, a flaw of the formula shows in the controller


def scale_for(model: Model, states: Array, actions: Array) -> Scale:
    """Networks see states in the expert's spreads, and span the actions from -1 to 1."""
    scale = Scale.around(model, states, actions, hidden=[])
    return scale.spanning(model.actions.within_reach(actions, scale.action_spread))


def cloned(model: Model, samples: Samples, rng: np.random.Generator) -> Agent:
    states, actions = samples.states, samples.actions
    return taught(model, scale_for(model, states, actions), states, actions, rng)


def taught(
    model: Model,
    scale: Scale,
    states: Array,
    actions: Array,
    rng: np.random.Generator,
    training: Training = CLONING,
) -> Agent:
    agent = Agent.fresh(model, scale, rng)
    inputs, wanted = scale.inputs(states), scale.outputs(model, actions)
    slope = exploration_for(model, scale, *PRACTICE_NOISE).cloning_slope
    training.fit(
        agent.actor, len(states), lambda rows: (inputs[rows], partial(slope, wanted[rows])), rng
    )
    return agent


def smoothed(clone: Agent, model: Model, samples: Samples) -> Agent:
    """A clone with smaller weights, if that predicts held-out steps better; or else this one.

    Many columns, or a noisy expert, let a clone learn the demonstrations by heart.
    """
    scale, rng = clone.scale, np.random.default_rng(0)
    held = np.arange(len(samples)) >= len(samples) * (1 - 1 / FOLDS)
    wanted = scale.outputs(model, samples.actions[held])

    def error(training: Training) -> float:
        agent = taught(model, scale, samples.states[~held], samples.actions[~held], rng, training)
        return float(rms(scale.outputs(model, agent.act(model, samples.states[held])) - wanted))

    if error(CLONING) <= error(SMOOTHER):
        return clone
    return taught(model, scale, samples.states, samples.actions, rng, SMOOTHER)


def practised(
    clone: Agent,
    cost: Cost,
    samples: Samples,
    trials: Trials,
    rng: np.random.Generator,
    trusted: bool,
) -> Agent:
    """The controller. It keeps to the expert's actions where those are known, and lowers the cost
    elsewhere. If the cost is not `trusted`, or the clone does better on it, only its critic learns.
    """
    scale = clone.scale
    inputs = scale.inputs(samples.states)
    cloning_data = CloningData(inputs, clone.actor(inputs), np.zeros(scale.width), LOYALTY)
    agent = trained(clone, cost, trials.pool, PRACTICE_STEPS, rng, cloning_data, PRACTICE_NOISE)
    own, before = (trials.total(cost, partial(each.act, cost.model)) for each in (agent, clone))
    return agent if trusted and own < before else dataclasses.replace(agent, actor=clone.actor)
