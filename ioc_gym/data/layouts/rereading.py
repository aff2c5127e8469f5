"""What only the model can tell about how steps were laid out. Each mend leaves a note."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.in_model.labelling import with_labels
from ioc_gym.data.in_model.realignment import realigned
from ioc_gym.data.in_model.samples import to_states
from ioc_gym.data.in_model.terms import readings
from ioc_gym.data.layouts.axes import fits_model
from ioc_gym.data.layouts.blocks import TIME_FIRST
from ioc_gym.data.records.observations import (
    Observations,
    leaves,
    map_observations,
    named_leaves,
    take_rows,
)
from ioc_gym.data.records.steps import Steps, finals_of
from ioc_gym.errors import InputError
from ioc_gym.problem.model import Model
from ioc_gym.problem.states import states_of

TRIED, MOST_CHECKED = 256, 100_000  # transitions
A_JUMP = 0.1  # of a spread, at the least
ROUNDING = 1e-4  # of a spread
DECISIVE = 4  # the ratio of errors at which the model prefers one reading
SLIGHTLY = 1.1  # and that below which two readings of the same rows are a match


def reread(steps: Steps, model: Model) -> Steps:
    if not model.view or steps.origin.unwrapped:
        return _mended(steps, model)
    found = [(view, _mended(each, model)) for view, each in readings(steps, model)]
    if not found:
        return _mended(steps, model)
    errors = np.array([misfit(each, model) for _, each in found])
    plausible = ~(errors > SLIGHTLY * np.fmin.reduce(errors) + ROUNDING)
    view, steps = found[plausible.argmax()]
    if np.isnan(errors).all() and len({str(view) for view, _ in found}) > 1:
        steps = steps.noting(
            f"The demonstrations were taken to be logged {'outside' if view else 'inside'} "
            f"{view or model.view}. Pass whole episodes, and the model can tell."
        )
    return dataclasses.replace(steps, origin=dataclasses.replace(steps.origin, unwrapped=True))


def _mended(steps: Steps, model: Model) -> Steps:
    mends = (
        _without_keys,
        _without_empty_coordinates,
        with_labels,
        _time_first,
        _without_reset_steps,
        _without_absorbed_steps,
        realigned,
    )
    for mend in mends:
        steps = mend(steps, model)
    return steps


def misfit(steps: Steps, model: Model) -> float:
    """The model's typical error in a step, in spreads of the states; NaN if there is no telling."""
    inner = np.ones(len(steps), bool)
    inner[np.cumsum(steps.episode_lengths) - 1] = False
    return _typical(steps, model, np.flatnonzero(inner), 1)


def jump_counter(usual: Steps, model: Model | None) -> Callable[[Steps], int]:
    """Counts the steps within episodes that the model misses by far more than it does in `usual`.

    Rows without any marker count as one episode.
    """
    if model is None or len(usual) < 2:
        return lambda _: 0

    def errors(of: Steps) -> Array:
        ends = np.cumsum(of.episode_lengths) if of.episode_lengths.max() > 1 else len(of)
        return _errors(of, model, np.delete(np.arange(len(of)), ends - 1)[:MOST_CHECKED], 1)

    limit = max(DECISIVE**2 * np.median(errors(usual)), A_JUMP)
    return lambda steps: int(np.sum(errors(steps) > limit)) if len(steps) > 1 else 0


def _typical(steps: Steps, model: Model, rows: Array, stride: int, still: bool = False) -> float:
    if not len(rows):
        return np.nan
    some = np.random.default_rng(0).choice(rows, min(len(rows), TRIED), replace=False)
    return float(np.median(_errors(steps, model, some, stride, still)))


def _errors(steps: Steps, model: Model, rows: Array, stride: int, still: bool = False) -> Array:
    """How far the model, or one that stands `still`, misses the row `stride` after each."""
    if steps.actions.shape[1] not in (0, model.n_actions):
        return np.full(len(rows), np.nan)
    try:
        before, after, usual = (
            to_states(take_rows(steps.observations, each), model)
            for each in (rows, rows + stride, np.s_[:: len(steps) // TRIED + 1])
        )
    except InputError:  # The fit will say that these are not the model's.
        return np.full(len(rows), np.nan)
    actions = steps.actions[rows] if steps.actions.size else np.zeros((len(rows), model.n_actions))
    if still:
        return states_of(model).distances(after, before, usual.std(axis=0))
    return states_of(model).misfits(before, actions, after, usual.std(axis=0))


def _observing(steps: Steps, change: Callable[[Observations], Array]) -> Steps:
    finals = None if steps.final_observations is None else change(steps.final_observations)
    return dataclasses.replace(
        steps, observations=change(steps.observations), final_observations=finals
    )


def _without_keys(steps: Steps, model: Model) -> Steps:
    """A dict suits a model of arrays if its keys are the states' names, or if one part fits."""
    observes_arrays = getattr(model.observation_space, "shape", None) is not None
    if not isinstance(steps.observations, Mapping) or not observes_arrays:
        return steps
    parts = named_leaves(steps.observations)
    names = [name for name, part in parts.items() if fits_model(model, part.shape[1], None)]
    if model.observes_state and set(model.state_names) <= set(parts):
        names = list(model.state_names)
    elif len(names) != 1 or (len(parts) > 1 and not states_of(model).say_all):
        return steps
    elif len(parts) > 1:
        steps = steps.noting(f"Of the observations, {names[0]!r} was taken for the state.")
    return _observing(steps, lambda seen: np.hstack([named_leaves(seen)[name] for name in names]))


def _without_empty_coordinates(steps: Steps, model: Model) -> Steps:
    """An older version of an environment may have observed a coordinate that is always zero."""
    seen = steps.observations
    if isinstance(seen, Mapping) or fits_model(model, seen.shape[1], None):
        return steps
    used = states_of(model).telling(seen)
    if used.all() or not fits_model(model, int(used.sum()), None):
        return steps
    return _observing(steps, lambda values: values[:, used]).noting(
        f"The observations' coordinates {np.flatnonzero(~used).tolist()} are always zero and the "
        "model has no place for them, so they were dropped."
    )


def _time_first(steps: Steps, model: Model) -> Steps:
    """Episodes of one length may be a vector environment's steps, each across its copies."""
    lengths, alone = steps.episode_lengths, not steps.actions.shape[1]
    count, lanes = len(lengths), int(lengths[0])
    known_finals = np.isfinite(leaves(finals_of(steps))[0]).any()
    if count < 2 or np.any(lengths != lanes) or lanes + alone < 2 or known_finals != alone:
        return steps
    rows = np.arange(len(steps) - lanes)
    error = _typical(steps, model, rows, lanes)
    # Between episodes that are much alike, the model errs by more than the rows differ.
    unchanged = _typical(steps, model, rows, lanes, still=True)
    if not (DECISIVE * error < misfit(steps, model) and error < 1.5 * unchanged):
        return steps

    def turned(values: Array, finals: Array | None = None) -> Array:
        block = values.reshape(count, lanes, -1)
        block = block if finals is None else np.concatenate([block, finals[:, None]], axis=1)
        return block.swapaxes(0, 1)

    if alone:
        seen = map_observations(turned, steps.observations, steps.final_observations)
        finals, seen = take_rows(seen, np.s_[:, -1]), take_rows(seen, np.s_[:, :-1])
    else:
        finals, seen = None, map_observations(turned, steps.observations)
    lengths = np.full(lanes + alone, count - alone)
    seen = map_observations(lambda block: block.reshape(lengths.sum(), -1), seen)
    actions = (
        np.empty((lengths.sum(), 0)) if alone else turned(steps.actions).reshape(len(steps), -1)
    )
    return Steps(seen, actions, lengths, finals, (*steps.notes, TIME_FIRST), steps.origin)


def _without_reset_steps(steps: Steps, model: Model) -> Steps:
    """Gymnasium's vector environments spend the step after an episode's end on the reset.

    Such a step holds the final observation, and an action that had no effect.
    """
    lengths = steps.episode_lengths
    starts = np.cumsum(lengths) - lengths
    later = np.flatnonzero(lengths[1:] > 1) + 1
    if not len(later) or not steps.actions.size:
        return steps
    limit = DECISIVE * misfit(steps, model) + ROUNDING

    def spent(episodes: Array) -> Array:
        """Whether the first row follows from the episode before, and leads nowhere."""
        rows = starts[episodes]
        into = _errors(steps, model, rows - 1, 1)
        onward = _errors(steps, model, np.minimum(rows, len(steps) - 2), 1)
        return (into < limit) & (
            (lengths[episodes] == 1) | (onward > np.maximum(limit, DECISIVE * into))
        )

    # The first episode of each copy has no such step, so not all need have one.
    if spent(later[:TRIED]).mean() < 1 / DECISIVE:
        return steps
    episodes = np.flatnonzero(spent(np.arange(1, len(lengths)))) + 1
    kept, finals = np.ones(len(steps), bool), map_observations(np.array, finals_of(steps))
    kept[starts[episodes]] = False
    for final, seen in zip(leaves(finals), leaves(steps.observations), strict=True):
        final[episodes - 1] = seen[starts[episodes]]
    lengths = lengths - np.isin(np.arange(len(lengths)), episodes)
    note = f"{len(episodes)} steps that a vector environment spent on its resets were dropped."
    return Steps(
        take_rows(steps.observations, kept),
        steps.actions[kept],
        lengths[lengths > 0],
        take_rows(finals, lengths > 0),
        (*steps.notes, note),
        steps.origin,
    )


def _without_absorbed_steps(steps: Steps, model: Model) -> Steps:
    """seals and imitation keep episodes at one length, by repeating a terminal state."""
    lengths = steps.episode_lengths
    ends, starts = np.cumsum(lengths), np.cumsum(lengths) - lengths
    if lengths.min() < 3 or not model.terminates:
        return steps
    seen = np.hstack(leaves(steps.observations))
    moving = (seen != np.repeat(seen[ends - 1], lengths, axis=0)).any(axis=1)
    kept = np.maximum.reduceat(np.where(moving, np.arange(1, len(seen) + 1), 0), starts) - starts
    try:
        ended = model.is_terminal(to_states(take_rows(steps.observations, ends - 1), model))
    except InputError:  # The fit will say that these are not the model's.
        return steps
    finals = map_observations(np.array, finals_of(steps))
    stays = (lengths - kept > 1) | (np.hstack(leaves(finals)) == seen[ends - 1]).all(axis=1)
    if not (absorbed := ended & stays & (kept > 0)).any():
        return steps
    kept = np.where(absorbed, kept, lengths)
    for final, leaf in zip(leaves(finals), leaves(steps.observations), strict=True):
        final[absorbed] = leaf[ends - 1][absorbed]
    rows = np.arange(len(seen)) < np.repeat(starts + kept, lengths)
    note = f"{np.sum(~rows)} steps that only repeat a terminal state were dropped."
    seen, notes = take_rows(steps.observations, rows), (*steps.notes, note)
    return Steps(seen, steps.actions[rows], kept, finals, notes, steps.origin)
