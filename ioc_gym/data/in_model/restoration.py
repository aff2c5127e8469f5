"""Fill in what observations omit or clip, from the model's prediction of it."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import FLOAT32_VALUE, Array
from ioc_gym.problem.model import Model

# A prediction counts if it misses what is seen by less than this share of the predicted change.
TRUSTED = 0.5


def in_doubt(model: Model, states: Array) -> Array:
    """Which coordinates of these states, as read from observations, may not be the true ones."""
    if (limits := model.traits.seen_within) is None:
        return np.zeros(states.shape, bool)
    return np.abs(states) >= (1 - FLOAT32_VALUE) * limits


def restore_following(model: Model, states: Array, actions: Array, following: Array) -> Array:
    """The state after each step, with its doubtful coordinates from the model's prediction.

    Where a reset lies between the two, it stays as it was seen.
    """
    following, doubts = np.array(following), in_doubt(model, following)
    if len(rows := np.flatnonzero(doubts.any(axis=1))):
        before, seen, doubtful = states[rows], following[rows], doubts[rows]
        predicted, angles = model.step(before, actions[rows]), list(model.traits.windings)
        gaps = (np.where(doubtful, 0, model.difference(predicted, x)) for x in (seen, before))
        miss, change = (np.linalg.norm(gap, axis=1, keepdims=True) for gap in gaps)
        best = np.where(in_doubt(model, predicted), predicted, seen)
        turns = np.round((predicted - seen)[:, angles] / (2 * np.pi))
        best[:, angles] = seen[:, angles] + 2 * np.pi * turns
        following[rows] = np.where(doubtful & (miss <= TRUSTED * change), best, seen)
    return following


def restore_runs(model: Model, states: Array, actions: Array, linked: Array) -> Array:
    """Restore successive rows, in waves: each row as soon as the one before it is done."""
    awaited = np.r_[in_doubt(model, states[1:]).any(axis=1) & linked[:-1], False]  # by the next
    states = states.copy() if awaited.any() else states
    rows = np.flatnonzero(awaited & ~np.roll(awaited, 1))
    while len(rows):
        states[rows + 1] = restore_following(model, states[rows], actions[rows], states[rows + 1])
        rows = rows[awaited[rows + 1]] + 1
    return states
