"""Drive an environment of our own at random, to learn about it or to test a model of it."""

from __future__ import annotations

import contextlib
import copy
import itertools
import random
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array, Seed
from ioc_gym._runtime.budget import paced
from ioc_gym.problem.spaces import Keys, Labels, as_members, as_row, bounds_of, leaf_at, leaves_of

# The most steps in each episode. Short ones show what a reset draws, and a long one what builds up.
EPISODES = (20, 20, 20, 20, 20, 100, 800)
VIGOURS = (1, 0.03, 0.3, 1)  # of the actions' range, by episode
RUNAWAY = 1e3  # times the size of an episode's first observation, beyond which it is given up
TRYING = "Trying out the environment"


class Stride(NamedTuple):
    """One step, or in a `Walk` all of them."""

    seed: Any  # of its episode
    age: Any  # the steps before it in its episode
    observation: Any
    action: Any
    following: Any
    ended: Any
    truncated: Any


class Walk(NamedTuple):
    """Steps along a first axis, with what was watched before and after each.

    The actions are rows. The observations are as the environment gave them, in a tuple.
    """

    taken: Stride
    before: Array
    after: Array


def walk(
    env: gym.Env[Any, Any],
    steps: int,
    rng: np.random.Generator,
    watch: Any = lambda env: None,
    lengths: Sequence[int] = EPISODES,
) -> Iterator[tuple[Stride, Any, Any]]:
    """Each step, with what `watch(env)` gave before and after it. The reward is never read.

    Actions are held for a while and vary in size, so as to reach limits and walls.
    """
    low, high = bounds_of(env.action_space, "The environment's action space")
    labels, leaves = Labels.of(env.action_space), leaves_of(env.observation_space)
    boxes = [keys for keys, leaf in leaves.items() if isinstance(leaf, gym.spaces.Box)]
    centre, reach = np.clip(0, low, high), np.where(np.isfinite(high - low), high - low, 2)
    plans, age, longest = zip(itertools.cycle(lengths), itertools.cycle(VIGOURS)), 0, 0
    for _ in paced(steps, TRYING):
        if age >= longest:
            observation = copy.deepcopy(restart(env, seed := int(rng.integers(2**31))))
            age, (longest, vigour) = 0, next(plans)
            limit = RUNAWAY * (1 + _largest(boxes, observation))
        if labels is not None:
            if not age or rng.random() < vigour:
                row = labels.draw(1, rng)[0]
        else:
            if not age or rng.random() < 0.05:
                target = centre + vigour * reach * rng.uniform(-1, 1, len(low))
            row = np.clip(target + 0.1 * vigour * reach * rng.normal(size=len(low)), low, high)
        action, before = as_members(env.action_space, row), watch(env)
        following, _, ended, truncated, _ = env.step(copy.deepcopy(action))
        following = copy.deepcopy(following)
        if sane := _largest(boxes, following) < limit:
            stride = Stride(seed, age, observation, action, following, bool(ended), bool(truncated))
            yield stride, before, watch(env)
        observation, age = following, longest if ended or truncated or not sane else age + 1


def recorded(env: Any, steps: int, rng: Seed = 0, **options: Any) -> Walk:
    """A whole `walk`, with its `options`."""
    generator = np.random.default_rng(rng)
    strides, before, after = zip(*walk(env, steps, generator, **options), strict=True)
    seeds, ages, seen, actions, following, ended, truncated = zip(*strides, strict=True)
    rows, flags = np.array(list(map(as_row, actions)), float), np.array([ended, truncated])
    taken = Stride(np.array(seeds), np.array(ages), seen, rows, following, *flags)
    return Walk(taken, np.array(before), np.array(after))


def restart(env: gym.Env[Any, Any], seed: int) -> Any:
    """Reset, and return the observation. The seed also goes to its own spaces and generators."""
    for index, value in enumerate(vars(env.unwrapped).values()):
        if isinstance(value, gym.Space):
            value.seed(seed)
        elif isinstance(value, np.random.Generator):
            value.bit_generator.state = type(value.bit_generator)([seed, index]).state
        elif isinstance(value, np.random.RandomState | random.Random):
            value.seed(seed + index)
    return env.reset(seed=seed)[0]


@contextlib.contextmanager
def globally_seeded(seed: int) -> Iterator[None]:
    """Seed the global generators, from which some environments draw, and put them back after."""
    with contextlib.ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        yield


def _largest(boxes: list[Keys], member: Any) -> float:
    """The largest size of a number in these leaves of an observation, which is NaN if any is."""
    sizes = [np.abs(leaf_at(keys, member)).max(initial=0) for keys in boxes]
    return float(np.array(sizes).max(initial=0))
