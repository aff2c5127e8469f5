"""Whether one row follows from another, where a log does not say so or may be wrong."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.checks.agreement import MANY_ODD
from ioc_gym.data.checks.transitions import JUMP, TESTED, USUAL, Transitions

ENOUGH = 20  # rows, above which their order seldom looks good by chance
# The most that the model's errors, or the distances from row to row, may be against those of rows
# in a random order. In fewer rows the errors must be smaller by its cube.
CLOSER = 0.4


def are_successive(ordered: Transitions) -> bool:
    """Whether rows, each taken with the next, follow one another: by the model, or lying close."""
    if len(ordered) < 2:
        return False
    shuffled = np.random.default_rng(0).permutation(ordered.following)
    chance, model = dataclasses.replace(ordered, following=shuffled), ordered.model

    def ratio(*errors: Array) -> float:
        near, far = (np.quantile(np.linalg.norm(e / ordered.spread, axis=1), USUAL) for e in errors)
        return near / far if far else 1.0

    steps = model.difference(ordered.following, ordered.states)
    closeness = ratio(steps, model.difference(shuffled, ordered.states))
    agreement, enough = ratio(ordered.errors, chance.errors), len(ordered) >= ENOUGH
    if agreement < CLOSER * min(closeness, 1) and (enough or agreement < CLOSER**3):
        return True
    # Sorted samples and those on a grid lie close too, but keep to one direction or stand still.
    arranged = (steps >= 0).all(0) | (steps <= 0).all(0) | ((steps == 0).mean(0) > 0.5)
    return enough and closeness < CLOSER and not (arranged & steps.any(axis=0)).any()


def are_resets(steps: Transitions, inner: Array, last: Array) -> bool:
    """Whether the final observations after the `last` rows are really the starts of new episodes.

    The `inner` rows are those that the next one follows.
    """
    if len(inner := inner[:TESTED]):
        jumps = steps.take(np.r_[inner, last[: len(inner) // 2 + 1]]).jumps
        return jumps[len(inner) :].mean() > 0.5 and jumps[: len(inner)].mean() < MANY_ODD
    # With one step an episode there is nothing to compare with, but a reset repeats a start.
    repeats = (steps.following[last] == steps.states[(last + 1) % len(steps)]).all(axis=1)
    seen = steps.take(last[:TESTED])
    misses = np.abs(seen.errors) / (seen.spread + 3 * seen.noise)
    return repeats.mean() > 0.5 and np.median(misses) > JUMP
