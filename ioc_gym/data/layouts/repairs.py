"""What only the model can tell about steps that have been read. Each repair leaves a note."""

from __future__ import annotations

import contextlib

import numpy as np

from ioc_gym.data.in_model.samples import to_states
from ioc_gym.data.in_model.terms import translations
from ioc_gym.data.layouts.padding import tails
from ioc_gym.data.layouts.realignment import realigned
from ioc_gym.data.layouts.score import DECISIVE, gains, misfit, misfits
from ioc_gym.data.records.observations import leaves, take_rows
from ioc_gym.data.records.steps import (
    NEGLIGIBLE,
    Steps,
    episode_numbers,
    finals_of,
    with_origin,
    without_rows,
)
from ioc_gym.errors import InputError
from ioc_gym.problem.model import Model

SLIGHTLY = 1.1  # the ratio of errors below which two sets of wrappers are a match


def repaired(steps: Steps, model: Model) -> Steps:
    """In the model's terms, under the wrappers that explain the steps best."""

    def mended(steps: Steps) -> Steps:
        with contextlib.suppress(InputError):  # The fit will say that these are not the model's.
            for repair in (_without_reset_steps, _without_absorbed_steps, realigned):
                steps = repair(steps, model)
        return steps

    found = [(view, mended(each)) for view, each in translations(steps, model)]
    view, steps = found[0]
    if len(found) > 1:
        scores = gains([each for _, each in found], model) / len(steps)
        view, steps = found[np.argmax(scores >= np.fmax.reduce(scores) - np.log(SLIGHTLY))]
        if np.isnan(scores).all() and len({str(view) for view, _ in found}) > 1:
            steps = steps.noting(
                f"The demonstrations were taken to be logged {'outside' if view else 'inside'} "
                f"{view or model.view}. Pass whole episodes, and the model can tell."
            )
    return steps if view is None else with_origin(steps, unwrapped=True)


def _without_reset_steps(steps: Steps, model: Model) -> Steps:
    """Gymnasium's vector environments spend the step after an episode's end on the reset.

    Such a step holds the final observation, and an action that had no effect.
    """
    starts, alone = np.cumsum(steps.episode_lengths)[:-1], steps.episode_lengths[1:] == 1
    if alone.all() or not steps.actions.size:
        return steps
    limit = DECISIVE * misfit(steps, model) + NEGLIGIBLE
    # Such a first row follows from the episode before, and leads nowhere.
    into = misfits(steps, model, starts - 1, steps)[0]
    onward = misfits(steps, model, np.minimum(starts, len(steps) - 2), steps)[0]
    leads_nowhere = alone | (onward > np.maximum(limit, DECISIVE * into))
    spent = (into < min(limit, 1)) & leads_nowhere  # A miss by a spread is no prediction.
    # The first episode of each copy has no such step, so not all need have one.
    if spent[~alone].mean() < 1 / DECISIVE:
        return steps
    note = f"{spent.sum()} steps that a vector environment spent on its resets were dropped."
    return without_rows(steps, np.isin(np.arange(len(steps)), starts[spent])).noting(note)


def _without_absorbed_steps(steps: Steps, model: Model) -> Steps:
    """seals and imitation keep episodes at one length, by repeating a terminal state."""
    if (lengths := steps.episode_lengths).min() < 3 or not model.terminates:
        return steps
    last, episodes = np.cumsum(lengths) - 1, episode_numbers(lengths)
    seen, finals = (np.hstack(leaves(each)) for each in (steps.observations, finals_of(steps)))
    resting = tails((seen == seen[last][episodes]).all(axis=1), episodes)
    stays = resting[last - 1] | (finals == seen[last]).all(axis=1)
    ended = model.is_terminal(to_states(take_rows(steps.observations, last), model))
    dropped = resting & (ended & stays & ~resting[last + 1 - lengths])[episodes]
    note = f"{dropped.sum()} steps that only repeat a terminal state were dropped."
    return without_rows(steps, dropped).noting(note) if dropped.any() else steps
