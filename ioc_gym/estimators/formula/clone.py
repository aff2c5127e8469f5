"""A clone stands in for the expert, which cannot be run again under other noise."""

from __future__ import annotations

import dataclasses
from functools import partial

import numpy as np
from numpy.random import Generator

from ioc_gym._runtime import Array, rms
from ioc_gym.control.sampling.agent import Agent
from ioc_gym.control.sampling.exploration import exploration_for
from ioc_gym.control.sampling.network import Training
from ioc_gym.control.sampling.scale import Scale
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.problem.model import Model

CLONING = Training(steps=2500, rate=6e-3, decay=0.05)
SMOOTHER = dataclasses.replace(CLONING, decay=1.0)
FOLDS = 4  # of which the last is held out
NOISE = 0.15, 0.1  # with which a clone explores when it practises, at first and at last


def cloned(model: Model, samples: Samples, rng: Generator) -> Agent:
    """Its networks see states in the expert's spreads, and span the actions from -1 to 1."""
    scale = Scale.around(model, samples.states, samples.actions, hidden=[])
    scale = scale.spanning(model.actions.within_reach(samples.actions, scale.action_spread))
    return taught(model, scale, samples.states, samples.actions, rng)


def taught(
    model: Model, scale: Scale, x: Array, a: Array, rng: Generator, training: Training = CLONING
) -> Agent:
    """A new agent that has learnt to take the actions `a` in the states `x`."""
    agent = Agent.fresh(model, scale, rng)
    inputs, wanted = scale.inputs(x), scale.outputs(model, a)
    slope = exploration_for(model, scale, *NOISE).cloning_slope
    training.fit(agent.actor, len(x), lambda at: (inputs[at], partial(slope, wanted[at])), rng)
    return agent


def smoothed(clone: Agent, model: Model, samples: Samples) -> Agent:
    """A clone with smaller weights, if that predicts held-out steps better; or else this one.

    Many columns, or a noisy expert, let a clone learn the demonstrations by heart.
    """
    x, a, scale, rng = samples.states, samples.actions, clone.scale, np.random.default_rng(0)
    kept = len(x) - len(x) // FOLDS

    def error(training: Training) -> float:
        guesses = taught(model, scale, x[:kept], a[:kept], rng, training).act(model, x[kept:])
        return float(rms(scale.outputs(model, guesses) - scale.outputs(model, a[kept:])))

    return clone if error(CLONING) <= error(SMOOTHER) else taught(model, scale, x, a, rng, SMOOTHER)
