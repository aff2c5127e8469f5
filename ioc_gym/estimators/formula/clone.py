"""A clone stands in for the expert, which cannot be run again under other noise."""

from __future__ import annotations

import dataclasses
from functools import partial

import numpy as np
from scipy import special

from ioc_gym._runtime import Array
from ioc_gym.control.sampling.agent import Agent, trained
from ioc_gym.control.sampling.lessons import Lessons
from ioc_gym.control.sampling.network import Adam
from ioc_gym.control.sampling.scale import Scale
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model

STEPS, BATCH, RATE = 2500, 128, 6e-3
DECAY = 0.05
PRACTICE_STEPS, PRACTICE_NOISE = 1e5, (0.15, 0.1)
LOYALTY = 10  # the lessons' weight; with less, a flaw of the formula shows in the controller
REACH = 2  # times the expert's largest action, where the bounds are wider than that


def scale_for(model: Model, states: Array, actions: Array) -> Scale:
    """Networks see states in the expert's spreads, and span the actions from -1 to 1."""
    scale = Scale.around(model, states, actions, hidden=[])
    rest = np.clip(0, model.action_low, model.action_high)
    reach = REACH * np.maximum(np.abs(actions - rest).max(axis=0), scale.action_spread)
    low = np.maximum(model.action_low, rest - reach)
    high = np.minimum(model.action_high, rest + reach)
    scale.action_mean[:], scale.action_spread[:] = (low + high) / 2, (high - low) / 2
    return scale


def cloned(model: Model, samples: Samples, rng: np.random.Generator) -> Agent:
    scale = scale_for(model, samples.states, samples.actions)
    agent = Agent.fresh(model, scale, rng)
    inputs, wanted = scale.inputs(samples.states), scale.outputs(model, samples.actions)
    bounds = [scale.outputs(model, end) for end in (model.action_low, model.action_high)]
    optimiser = Adam(agent.actor)
    for step, rows in enumerate(rng.integers(len(samples), size=(STEPS, BATCH))):
        rate = RATE * (1 - step / STEPS)
        slope = partial(_cross_entropy, model) if model.labels else partial(_censored, *bounds)
        optimiser.step(inputs[rows], partial(slope, wanted[rows]), rate)
        agent.actor.parameters[:] *= 1 - DECAY * rate
    return agent


def practised(
    clone: Agent,
    cost: Cost,
    samples: Samples,
    starts: Array,
    rng: np.random.Generator,
    trusted: bool,
) -> Agent:
    """The controller. It keeps to the expert's actions where those are known, and lowers the cost
    elsewhere. If the cost is not `trusted`, only its critic learns."""
    scale = clone.scale
    inputs = scale.inputs(samples.states)
    lessons = Lessons(inputs, clone.actor(inputs), np.zeros(scale.width), LOYALTY)
    agent = trained(clone, cost, starts, PRACTICE_STEPS, rng, lessons, PRACTICE_NOISE)
    return agent if trusted else dataclasses.replace(agent, actor=clone.actor)


def _cross_entropy(model: Model, wanted: Array, outputs: Array) -> Array:
    assert model.labels is not None
    return np.hstack([special.softmax(p, axis=1) for p in model.labels.parts(outputs)]) - wanted


def _censored(low: Array, high: Array, wanted: Array, outputs: Array) -> Array:
    """The squared error's slope. Beyond a bound on which the expert acts, there is no error."""
    clipped = outputs.clip(low, high)
    return np.where(np.isclose(clipped, wanted), 0, outputs - wanted)
