"""What only the model can tell about steps that have been read. Each repair leaves a note."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.in_model.realignment import realigned
from ioc_gym.data.in_model.samples import to_states
from ioc_gym.data.in_model.terms import translations
from ioc_gym.data.layouts.score import DECISIVE, ROUNDING, TRIED, gains, misfit, misfits
from ioc_gym.data.records.observations import leaves, map_observations, take_rows
from ioc_gym.data.records.steps import Steps, finals_of
from ioc_gym.errors import InputError
from ioc_gym.problem.model import Model

SLIGHTLY = 1.1  # the ratio of errors below which two sets of wrappers are a match


def repaired(steps: Steps, model: Model) -> Steps:
    found = [
        (view, realigned(_without_absorbed_steps(_without_reset_steps(each, model), model), model))
        for view, each in translations(steps, model)
    ]
    view, steps = found[0]
    if len(found) > 1:
        scores = gains([each for _, each in found], model) / len(steps)
        view, steps = found[np.argmax(scores >= np.fmax.reduce(scores) - np.log(SLIGHTLY))]
        if np.isnan(scores).all() and len({str(view) for view, _ in found}) > 1:
            steps = steps.noting(
                f"The demonstrations were taken to be logged {'outside' if view else 'inside'} "
                f"{view or model.view}. Pass whole episodes, and the model can tell."
            )
    if view is None:
        return steps
    return dataclasses.replace(steps, origin=dataclasses.replace(steps.origin, unwrapped=True))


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
        into = misfits(steps, model, rows - 1)[0]
        onward = misfits(steps, model, np.minimum(rows, len(steps) - 2))[0]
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
