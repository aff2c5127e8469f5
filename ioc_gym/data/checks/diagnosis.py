"""Try the usual mistakes in logging, to see whether one explains a disagreement with the model."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ioc_gym._runtime import Array, rms
from ioc_gym.data.checks.transitions import Transitions

MOST_COLUMNS_TO_SWAP = 16
ROWS_TO_MEND = 256  # Hundreds of mends are tried, and a right one shows on any few rows.
OTHER_UNIT = 0.15  # A factor nearer to 1 points to a parameter, and not to a unit or a time step.
Mended = tuple[str, Transitions]


def likely_mistake(seen: Transitions, neighbours: Sequence[Array]) -> str | None:
    """`neighbours` are the actions a step before and after, where those are known."""
    best, found = 0.1, None
    for text, actions in zip(("early", "late"), neighbours, strict=False):
        if len(rows := np.flatnonzero(np.isfinite(actions).all(axis=1))) >= 8:
            part = seen.take(rows)
            if (left := _left_over(part, dataclasses.replace(part, actions=actions[rows]))) < best:
                best, found = left, f"The actions seem to be logged one step {text}."
    few = seen.take(np.arange(0, len(seen), len(seen) // ROWS_TO_MEND + 1))
    for text, mended in itertools.chain(_swaps(few), _degrees(few)):
        if seen.systematic.any() and (left := _left_over(few, mended)) < best:
            best, found = left, text
    return found


def likely_factor(seen: Transitions) -> str | None:
    """A wrong time step scales the whole change, and a wrong unit the action's share of it."""
    model, errors = seen.model, seen.errors / seen.change
    predicted = model.step(seen.states, seen.actions)
    baselines = {
        "The states change {:.2g} times as fast as the model's: check the time step.": seen.states,
        "The actions have {:.2g} times their effect in the model: check their unit.": model.step(
            seen.states, 0 * seen.actions
        ),
    }
    best, found = 0.1, None
    for text, baseline in baselines.items():
        effect = model.difference(predicted, baseline) / seen.change
        slope = np.vdot(effect, errors) / (np.vdot(effect, effect) or 1)
        mended = dataclasses.replace(seen, following=seen.following - slope * effect * seen.change)
        if abs(slope) > OTHER_UNIT and (left := _left_over(seen, mended, seen.change)) < best:
            best, found = left, text.format(1 + slope)
    return found


def _left_over(before: Transitions, after: Transitions, unit: Array | None = None) -> float:
    """The share of the squared error beyond the noise that remains after a mend."""

    if after.jumps.mean() < 0.55:  # Resets among unmarked rows would swamp the rest.
        before, after = (each.take(np.flatnonzero(~after.jumps)) for each in (before, after))

    def beyond_noise(t: Transitions) -> float:
        squares = np.maximum(rms(t.errors, 0) ** 2 - rms(t.noise, 0) ** 2, 0)
        return float(np.sum(squares / (t.change if unit is None else unit) ** 2))

    return beyond_noise(after) / original if (original := beyond_noise(before)) else 1.0


def _swaps(seen: Transitions) -> Iterator[Mended]:
    model = seen.model
    for names, fields in (
        (model.state_names, ("states", "following")),
        (model.action_names, ("actions",)),
    ):
        for i, j in itertools.combinations(range(min(len(names), MOST_COLUMNS_TO_SWAP)), 2):
            order = np.arange(len(names))
            order[[i, j]] = j, i
            swapped = {field: getattr(seen, field)[:, order] for field in fields}
            yield (
                f"The columns {names[i]!r} and {names[j]!r} seem swapped.",
                dataclasses.replace(seen, **swapped),
            )


def _degrees(seen: Transitions) -> Iterator[Mended]:
    names = seen.model.state_names[:MOST_COLUMNS_TO_SWAP]
    for count in (1, 2):
        for columns in itertools.combinations(range(len(names)), count):
            factors = np.where(np.isin(np.arange(seen.model.n_states), columns), np.pi / 180, 1)
            mended = dataclasses.replace(
                seen, states=seen.states * factors, following=seen.following * factors
            )
            yield (
                f"{' and '.join(repr(names[i]) for i in columns)} may be in degrees, not radians.",
                mended,
            )
