"""The one score by which readings of a log compete: how well each step predicts the next."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ioc_gym._runtime import Array, rms
from ioc_gym.data.in_model.samples import to_states
from ioc_gym.data.records.observations import leaves, take_rows
from ioc_gym.data.records.steps import NEGLIGIBLE, Steps, links_of
from ioc_gym.errors import InputError
from ioc_gym.problem.model import Model
from ioc_gym.problem.states import states_of

TRIED = 256  # transitions
A_JUMP = 0.1  # of a spread, at the least
DECISIVE = 4  # a ratio of errors; a jump is its square times the usual one, or about a spread
OVERSHOOT = 1.5  # times a step's change, beyond which standing still would have predicted it better


def gains(readings: Sequence[Steps], model: Model | None, same_rows: bool = False) -> Array:
    """The log-likelihood that each gains by its links from row to row; NaN if there is no telling.

    A link counts by the log of a jump's size over its error. So a row that starts an episode, or
    is dropped, counts nothing, and a jump within an episode counts against the reading. Without a
    `model`, each row predicts that the next is the same. Readings of the `same_rows` differ
    in few links, so all of those are tried, in the first reading's units.
    """
    links = list(map(links_of, readings))
    pairs = zip(readings, links if same_rows else map(_some, links), strict=True)
    found = [misfits(e, model, rows, readings[0] if same_rows else e) for e, rows in pairs]
    usual = [np.nanmedian(errors) for errors, _ in found if np.isfinite(errors).any()]
    least = min(usual, default=0)
    jump = np.clip(DECISIVE**2 * least, A_JUMP, max(DECISIVE * least, 1))

    def total(count: int, errors: Array, changes: Array) -> float:
        if not np.isfinite(errors).any():
            return np.nan if count or not usual else 0.0
        each = np.log(jump / np.nan_to_num(errors, nan=np.inf).clip(NEGLIGIBLE, DECISIVE**2 * jump))
        # Between episodes that are much alike, a model errs by more than the rows differ.
        each = np.where(errors < OVERSHOOT * changes, each, np.minimum(each, 0))
        frozen = same_rows & (changes == 0) & (errors > NEGLIGIBLE)  # as padding is
        return float(count * np.where(frozen, -np.log(DECISIVE**2), each).mean())

    return np.array([total(len(rows), *each) for rows, each in zip(links, found, strict=True)])


def misfit(steps: Steps, model: Model) -> float:
    """The model's typical error within episodes, in spreads; NaN if there is no telling."""
    rows = np.delete(np.arange(len(steps)), np.cumsum(steps.episode_lengths) - 1)
    return float(np.median(misfits(steps, model, _some(rows), steps)[0])) if len(rows) else np.nan


def misfits(steps: Steps, model: Model | None, rows: Array, scale: Steps) -> tuple[Array, Array]:
    """The error in the row after each of these, and its change, in the spreads of `scale`."""
    unknown = np.full(len(rows), np.nan)
    usual = take_rows(scale.observations, np.s_[:: len(scale) // TRIED + 1])
    seen = [take_rows(steps.observations, rows), take_rows(steps.observations, rows + 1), usual]
    if model is None:
        before, after, usual = (np.hstack(leaves(each)) for each in seen)
        changes = rms((after - before) / np.where((units := usual.std(axis=0)) > 0, units, 1), 1)
        return changes, changes
    if not len(rows) or steps.actions.shape[1] not in (0, model.n_actions):
        return unknown, unknown
    try:
        before, after, usual = (to_states(each, model) for each in seen)
    except InputError:  # The fit will say that these are not the model's.
        return unknown, unknown
    actions = steps.actions[rows] if steps.actions.size else np.zeros((len(rows), model.n_actions))
    states, units = states_of(model), usual.std(axis=0)
    return states.misfits(before, actions, after, units), states.distances(after, before, units)


def _some(rows: Array) -> Array:
    return np.random.default_rng(0).choice(rows, min(len(rows), TRIED), replace=False)
