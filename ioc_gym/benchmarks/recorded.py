"""Recorded demonstrations with their true returns, which are a score of 1."""

from __future__ import annotations

import os
import warnings
import zipfile
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.benchmarks.truth import StateReward, true_reward
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.formats.npz import stored_arrays
from ioc_gym.data.in_model.samples import Samples, to_samples
from ioc_gym.data.records.steps import episode_numbers, without_rows
from ioc_gym.errors import InputError
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model

SCORED_STEPS = 50_000  # of the demonstrations, at the most


class Standard(NamedTuple):
    demonstrations: Demonstrations
    steps: int  # the most of a test
    returns: Array  # the demonstrations', in as many steps


def scored(
    shown: Demonstrations, env: Any, model: Model, truth: Cost | None, longest: int, source: Any
) -> Standard:
    """Score episodes of at most `longest` steps by the true cost, or else by the environment.

    If that cannot be asked, the returns are those that the demonstrations' `source` has logged.
    """
    samples = to_samples(shown, model)[0]
    (starts, lengths), ended = samples.runs(), samples.may_have_ended(model)
    if lengths.max() == 1:
        raise InputError(
            "These demonstrations are independent samples, which have no return to compare with. "
            "Pass whole episodes, and check them with `ioc-gym inspect`."
        )
    # A test is as long as a demonstration, unless those ended by themselves.
    limit = getattr(env.spec, "max_episode_steps", None) or lengths.max()
    steps = int(limit if ended.any() else min(limit, lengths.max()))
    if (reward := true_reward(env, model, truth)) is None:
        return Standard(shown, steps, _logged(source, lengths, env))
    lengths = np.minimum(lengths, steps := min(steps, longest))
    count = np.searchsorted(np.cumsum(lengths), SCORED_STEPS) + 1
    episodes = map(np.arange, starts[:count], (starts + lengths)[:count])
    totals = np.array([_return_of(rows, samples, reward) for rows in episodes])
    return Standard(shown, steps, totals * np.where(ended, 1, steps / lengths)[:count])


def first_episodes(shown: Demonstrations, count: int) -> Demonstrations:
    later = episode_numbers(shown.episode_lengths) >= count
    return Demonstrations.of(without_rows(shown, later, are_finals=False))


def _return_of(rows: Array, samples: Samples, reward: StateReward) -> float:
    """An episode is scored by itself, since a reward may count the steps from a reset."""
    following = samples.states[rows + samples.linked[rows]]  # A last step stays where it is.
    return float(reward(samples.states[rows], samples.actions[rows], following).sum())


def _logged(source: Any, lengths: Array, env: Any) -> Array:
    """The returns of the first episodes; failing those, the one that solves the environment."""
    if isinstance(source, str | os.PathLike) and zipfile.is_zipfile(source):
        with stored_arrays(source, "npz file") as arrays:
            source = dict(arrays)
    if isinstance(source, list | tuple) and all(hasattr(each, "rews") for each in source):
        source = {"returns": [each.rews.sum() for each in source]}
    logged = source if isinstance(source, Mapping) else {}
    if np.size(returns := logged.get("returns", ())) >= len(lengths):
        return np.ravel(returns)[: len(lengths)].astype(float)
    if np.size(rewards := logged.get("rewards", logged.get("rews", ()))) >= lengths.sum():
        return np.add.reduceat(np.ravel(rewards)[: lengths.sum()], np.cumsum(lengths) - lengths)
    cause = f"{type(env.unwrapped).__name__} cannot be put in a logged state and asked what it pays"
    remedy = "Pass an npz file that also has `returns`, one an episode, or `rewards`, one a step."
    if (threshold := getattr(env.spec, "reward_threshold", None)) is None:
        raise InputError(f"The demonstrations cannot be scored, since {cause}. {remedy}")
    text = f"{cause}, so a score of 1 is its reward_threshold, {threshold:g}. {remedy}"
    warnings.warn(text, stacklevel=2)
    return np.array([threshold], float)
