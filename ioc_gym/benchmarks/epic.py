"""The EPIC distance between rewards (Gleave, Dennis, Legg, Russell and Leike, 2021).

It is 0 between rewards that differ only in scale and shaping, 0.71 between unrelated ones, and 1
between opposites. A constant is shaping too, so it cannot see a bonus for staying alive.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.problem.model import Model
from ioc_gym.problem.model_vector import vector_of
from ioc_gym.problem.vector import rollout

ROWS, DRAWS = 200, 12  # steps of each kind that are compared, and the draws for an expectation
WANDERERS, WANDER = 32, 100  # random episodes, and their most steps
ROUNDING = 1e-9  # of a reward's size, by which a constant one may vary

StateReward = Callable[[Array, Array, Array], Array]  # of states, actions and next states


class Coverage(NamedTuple):
    """The steps on which rewards are compared, in a random order."""

    states: Array
    actions: Array
    following: Array

    @classmethod
    def of(
        cls, model: Model, shown: list[Samples], actions: Array, rng: np.random.Generator
    ) -> Coverage:
        """Half are demonstrated, and half are of a policy that draws from these `actions`."""
        parts = [
            (each.states[rows], each.actions[rows], each.states[rows + 1])
            for each in shown
            for rows in [rng.choice(np.flatnonzero(each.linked), ROWS // len(shown))]
        ]
        firsts = np.vstack([each.states[each.runs()[0]] for each in shown])
        length = min(shown[0].typical_run, WANDER)
        vector = vector_of(model, lambda count: rng.choice(firsts, count), WANDERERS, rng)
        wild = rollout(vector, lambda states: rng.choice(actions, len(states)), length)
        wild = wild.at(~(wild.ended | wild.failed))
        wild = wild.at(rng.permutation(len(wild.over))[:ROWS])
        parts.append((wild.states, wild.actions, wild.following))
        columns = [np.vstack(each) for each in zip(*parts, strict=True)]
        order = rng.permutation(len(columns[0]))
        return cls(*(each[order] for each in columns))

    def canonical(self, reward: StateReward, discount: float) -> Array:
        """The reward of each step, rid of any shaping, up to a constant."""

        def expected_from(states: Array) -> Array:
            drawn = (self.actions[:DRAWS], self.following[-DRAWS:])
            actions, following = (np.tile(each, (len(states), 1)) for each in drawn)
            rewards = reward(states.repeat(len(drawn[0]), axis=0), actions, following)
            return rewards.reshape(len(states), -1).mean(axis=1)

        return reward(*self) + discount * expected_from(self.following) - expected_from(self.states)


def distance(one: Array, other: Array) -> float | None:
    """Between canonical rewards. There is none to a reward that is constant here."""
    if not all(each.std() > ROUNDING * np.abs(each).max() for each in (one, other)):
        return None
    return float(np.sqrt(max(1 - np.corrcoef(one, other)[0, 1], 0) / 2))
