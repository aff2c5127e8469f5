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


def restored(model: Model, seen: Array, before: Array, predicted: Array) -> Array:
    """`seen`, with its doubtful coordinates from the prediction, unless a reset lies between."""
    doubtful = in_doubt(model, seen)
    miss, change = (np.where(doubtful, 0, model.difference(predicted, x)) for x in (seen, before))
    follows = np.linalg.norm(miss, axis=-1) <= TRUSTED * np.linalg.norm(change, axis=-1)
    best = np.where(in_doubt(model, predicted), predicted, seen)
    angles = list(model.traits.windings)
    turns = np.round((predicted - seen)[..., angles] / (2 * np.pi))
    best[..., angles] = seen[..., angles] + 2 * np.pi * turns
    return np.where(doubtful & follows[..., None], best, seen)


def restore_runs(model: Model, states: Array, actions: Array, linked: Array) -> Array:
    """Restore successive rows, in waves: each row as soon as the one before it is done."""
    pending = in_doubt(model, states).any(axis=1) & np.r_[False, linked[:-1]]
    states = states.copy() if pending.any() else states
    rows = np.flatnonzero(pending & ~np.roll(pending, 1))
    while len(rows):
        before = states[rows - 1]
        states[rows] = restored(model, states[rows], before, model.step(before, actions[rows - 1]))
        rows = rows[rows + 1 < len(states)] + 1
        rows = rows[pending[rows]]
    return states


def restore_following(model: Model, states: Array, actions: Array, following: Array) -> Array:
    """Restore the observation after each of these steps."""
    following = np.array(following)
    if len(rows := np.flatnonzero(in_doubt(model, following).any(axis=1))):
        predicted = model.step(states[rows], actions[rows])
        following[rows] = restored(model, following[rows], states[rows], predicted)
    return following
