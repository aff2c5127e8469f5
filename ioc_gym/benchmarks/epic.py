"""The EPIC distance between rewards (Gleave, Dennis, Legg, Russell and Leike, 2021).

It is 0 between rewards that differ only in scale and shaping, 0.71 between unrelated ones, and 1
between opposites. A constant is shaping too, so it cannot see a bonus for staying alive.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.random import Generator

from ioc_gym._runtime import FLOAT32_VALUE, Array
from ioc_gym.benchmarks.coding import reachable
from ioc_gym.benchmarks.products import RewardFn
from ioc_gym.benchmarks.truth import StateReward
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model
from ioc_gym.problem.model_vector import vector_of
from ioc_gym.problem.spaces import as_members
from ioc_gym.problem.vector import rollout

ROWS, DRAWS = 200, 12  # steps of each kind that are compared, and the draws for an expectation
WANDERERS, WANDER = 32, 100  # random episodes, and their most steps
RANDOM_ACTIONS = 1000  # from which those episodes draw

TrueRewards = dict[str, tuple[StateReward, Samples]]  # by name, each with its demonstrations


def distances(
    reward: Cost | RewardFn, truths: TrueRewards, model: Model, discount: float, rng: Generator
) -> dict[str, float | None]:
    """The distance of a method's reward from each of the true ones, all on the same steps."""
    if not truths:
        return {}
    steps = _coverage(model, [samples for _, samples in truths.values()], rng)
    own = canonical(functools.partial(_paid, reward, model), steps, discount)
    return {name: distance(own, canonical(r, steps, discount)) for name, (r, _) in truths.items()}


def _paid(reward: Cost | RewardFn, model: Model, x: Array, a: Array, following: Array) -> Array:
    """What a method's reward pays for steps between states, none of which ends an episode."""
    from ioc_gym.rl.rewards import Reward

    seen, after = map(model.to_observation, (x, following))
    ended = np.zeros(len(x), bool)
    if isinstance(reward, Cost):  # Each action is taken to repeat the one before.
        return Reward(reward)(seen, a, after, ended, a)
    seen, after = map(model.view.observations.outward, (seen, after))
    return reward(seen, as_members(model.action_space, model.view.actions.outward(a)), after, ended)


def _coverage(model: Model, shown: list[Samples], rng: Generator) -> list[Array]:
    """The states, actions and next states on which rewards are compared, in a random order.

    Half are demonstrated, and half are of a random policy.
    """
    taken = np.vstack([each.actions for each in shown])
    actions = reachable(model.actions, taken).draw(RANDOM_ACTIONS, rng)
    parts = []
    for each in shown:
        rows = rng.choice(np.flatnonzero(each.linked), ROWS // len(shown))
        parts.append((each.states[rows], each.actions[rows], each.states[rows + 1]))
    firsts = np.vstack([each.states[each.runs()[0]] for each in shown])
    length = min(shown[0].typical_run, WANDER)
    vector = vector_of(model, lambda count: rng.choice(firsts, count), WANDERERS, rng)
    wild = rollout(vector, lambda states: rng.choice(actions, len(states)), length)
    wild = wild.at(~(wild.ended | wild.failed))
    wild = wild.at(rng.permutation(len(wild.over))[:ROWS])
    parts.append((wild.states, wild.actions, wild.following))
    columns = [np.vstack(each) for each in zip(*parts, strict=True)]
    order = rng.permutation(len(columns[0]))
    return [each[order] for each in columns]


def canonical(reward: StateReward, steps: list[Array], discount: float) -> Array:
    """The reward of each step of a coverage, rid of any shaping, up to a constant."""
    states, actions, following = steps

    def expected_from(origins: Array) -> Array:
        drawn = actions[:DRAWS], following[-DRAWS:]
        tiled = (np.tile(each, (len(origins), 1)) for each in drawn)
        rewards = reward(origins.repeat(len(drawn[0]), axis=0), *tiled)
        return rewards.reshape(len(origins), -1).mean(axis=1)

    with np.errstate(all="ignore"):
        return reward(*steps) + discount * expected_from(following) - expected_from(states)


def distance(one: Array, other: Array) -> float | None:
    """Between canonical rewards. There is none to a reward that is constant here."""
    if not all(each.std() > FLOAT32_VALUE * np.abs(each).max() for each in (one, other)):
        return None
    return float(np.sqrt(max(1 - np.corrcoef(one, other)[0, 1], 0) / 2))
