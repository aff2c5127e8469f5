"""Where no model holds, the real steps still show which actions lead to an ending.

One step of policy iteration on that risk makes the clone cautious where the expert never was.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import special

from ioc_gym._runtime import Array
from ioc_gym.control.sampling.agent import Agent
from ioc_gym.control.sampling.network import HIDDEN, Network, Slope
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.estimators.formula.clone import CLONING, taught
from ioc_gym.problem.model import Model
from ioc_gym.problem.trajectory import Trajectory

DISCOUNT = 0.8  # of an ending for each step that it lies ahead
CANDIDATES = 16  # actions that are tried beside the clone's
WORTH = 0.05  # the risk that another action must save


def cautious(
    clone: Agent, model: Model, samples: Samples, seen: Trajectory, rng: np.random.Generator
) -> Agent:
    """It learns the expert's actions again, and the safest ones where the steps `seen` went."""
    risk, own = _risk(clone, model, seen, rng), clone.act(model, seen.states)
    noises = clone.scale.action_spread * rng.normal(size=(CANDIDATES, *own.shape))
    tried = np.array([own, *(model.actions.jittered(own, 1, noise, rng) for noise in noises)])
    prices = [risk(seen.states, each) + WORTH * (each != own).any(axis=1) for each in tried]
    safest = tried[np.argmin(prices, axis=0), np.arange(len(own))]
    shown = rng.integers(len(samples), size=len(own))
    states = np.vstack([samples.states[shown], seen.states])
    actions = np.vstack([samples.actions[shown], safest])
    return dataclasses.replace(clone, actor=taught(model, clone.scale, states, actions, rng).actor)


def _risk(
    clone: Agent, model: Model, seen: Trajectory, rng: np.random.Generator
) -> Callable[[Array, Array], Array]:
    """The discounted odds of an ending, if the clone goes on after an action."""

    def inputs(states: Array, actions: Array) -> Array:
        scale = clone.scale
        return np.hstack([scale.inputs(states), scale.outputs(model, actions)], dtype=np.float32)

    now = inputs(seen.states, seen.actions)
    after = inputs(seen.following, clone.act(model, seen.following))
    network = Network.random((now.shape[1], *HIDDEN, 1), rng)

    def lesson(rows: Array) -> tuple[Array, Slope]:
        """Of the cross-entropy."""
        odds = np.where(seen.ended[rows, None], 1, DISCOUNT * special.expit(network(after[rows])))
        return now[rows], lambda logits: special.expit(logits) - odds

    CLONING.fit(network, len(now), lesson, rng)
    return lambda states, actions: special.expit(network(inputs(states, actions))[:, 0])
