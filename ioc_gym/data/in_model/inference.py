"""Infer the actions of a log that has states alone."""

from __future__ import annotations

import dataclasses
from itertools import compress

import numpy as np

from ioc_gym._runtime import FLOAT32_VALUE, TINY, Array, chunks, progress, rms
from ioc_gym.data.in_model.samples import following_states, to_states
from ioc_gym.data.records.steps import Steps
from ioc_gym.errors import InputError, listed
from ioc_gym.problem.kernel import surprise
from ioc_gym.problem.model import Model

ROWS_AT_ONCE = 2**14
MOST_ITERATIONS = 30
SHARES = 0.5 ** np.arange(0, 8, 2)  # of a Gauss-Newton step, quartered, and tried all at once
NUDGE = FLOAT32_VALUE**0.5  # of what is varied, for a slope; it balances rounding and curvature
CONVERGED = 1e-10  # the relative tolerance of an iterative fit
UNSEEN = FLOAT32_VALUE  # the effect of some actions, against the strongest, that no log would show
IMPOSSIBLE = FLOAT32_VALUE  # a probability that stands for none, so one bad row decides nothing
NO_ACTIONS = "The demonstrations have no actions"


def with_inferred_actions(steps: Steps, model: Model) -> Steps:
    """The actions within the bounds that best explain each move. Steps with actions are kept."""
    if steps.actions.shape[1]:
        return steps
    if not model.starts_anywhere:
        raise _refusal("a model that can only be reset and stepped cannot infer them")
    states = to_states(steps.observations, model)
    following = following_states(steps, states, model)
    units, invert = move_sizes(model, states, following), _choose if model.labels else _invert
    parts = progress(chunks(len(states), ROWS_AT_ONCE), "Inferring the actions")
    actions = np.vstack([invert(model, states[part], following[part], units) for part in parts])
    note = f"{NO_ACTIONS}, so those were inferred from the states through the model."
    return dataclasses.replace(steps, actions=actions).noting(note)


def move_sizes(model: Model, states: Array, following: Array) -> Array:
    units = rms(model.difference(following, states), axis=0) + TINY
    return np.maximum(units, np.finfo(np.float32).eps * np.abs(states).max(axis=0))


def misfits_by_action(model: Model, states: Array, following: Array, units: Array) -> Array:
    """How badly each discrete action explains each move, indexed (action, move)."""
    assert model.labels is not None
    actions = model.labels.all[:, None]
    if (finite := model.traits.finite) is not None:
        return -np.log(finite.probability(states, actions, following) + IMPOSSIBLE)
    with np.errstate(all="ignore"):
        misses = surprise(model, following, model.step(states, actions)) / units
    return np.linalg.norm(np.nan_to_num(misses, nan=np.inf), axis=-1)


def _choose(model: Model, states: Array, following: Array, units: Array) -> Array:
    assert model.labels is not None
    if (finite := model.traits.finite) is not None and finite.kernel.nnz > finite.kernel.shape[0]:
        raise _refusal("this system moves by chance, so the states do not determine them")
    return model.labels.all[misfits_by_action(model, states, following, units).argmin(axis=0)]


def _invert(model: Model, states: Array, following: Array, units: Array) -> Array:
    low, high, rows = model.action_low, model.action_high, np.arange(len(states))
    width = np.where(np.isfinite(high - low), high - low, np.inf)
    margin = np.minimum(width / 4, 1)
    actions = np.tile(np.clip(0, low + margin, high - margin), (len(states), 1))

    def misses(trials: Array) -> Array:
        with np.errstate(all="ignore"):
            return surprise(model, following, model.step(states, trials)) / units

    for _ in range(MOST_ITERATIONS):
        sizes = np.minimum(np.maximum(np.abs(actions).max(axis=0), 1), width)
        nudges = NUDGE * sizes * np.eye(len(sizes))[:, None]
        above, below = (np.clip(actions + each, low, high) for each in (nudges, -nudges))
        spans = (above - below).sum(axis=-1, keepdims=True)
        slopes = np.nan_to_num((misses(below) - misses(above)) / spans).transpose(1, 2, 0)
        residuals = np.nan_to_num(misses(actions))[..., None]
        downhill = (slopes.swapaxes(1, 2) @ residuals)[..., 0]
        pinned = ((actions <= low) & (downhill < 0)) | ((actions >= high) & (downhill > 0))
        inverse = np.linalg.pinv(slopes * sizes * ~pinned[:, None], UNSEEN)
        change = (inverse @ residuals)[..., 0] * sizes
        trials = np.clip(actions + np.r_[SHARES, 0][:, None, None] * change, low, high)
        best = np.nan_to_num(np.square(misses(trials)).sum(axis=-1), nan=np.inf).argmin(axis=0)
        previous, actions = actions, trials[best, rows]
        if np.all(np.abs(actions - previous) <= CONVERGED * sizes):
            break
    _refuse_if_undetermined(model, slopes * sizes)
    return actions


def _refuse_if_undetermined(model: Model, slopes: Array) -> None:
    strengths, directions = np.linalg.eigh(slopes.swapaxes(1, 2) @ slopes)
    unseen = strengths[:, 0] <= UNSEEN**2 * np.median(strengths[:, -1])
    if unseen.mean() > 1 / 2:
        involved = np.median(np.abs(directions[unseen, :, 0]), axis=0) > UNSEEN**0.5
        raise InputError(
            f"{NO_ACTIONS}, and the states do not determine them: some change of "
            f"{listed(compress(model.action_names, involved))} moves no state within a step. "
            "Log the actions, or give the model only independent ones."
        )


def _refusal(reason: str) -> InputError:
    return InputError(f"{NO_ACTIONS}, and {reason}. Log the actions.")
