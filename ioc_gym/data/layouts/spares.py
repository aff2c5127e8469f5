"""Arrays that no name gives a role, but that could be markers, masks or counts."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.layouts.rereading import jump_counter
from ioc_gym.data.records.steps import Steps
from ioc_gym.errors import InputError, listed
from ioc_gym.problem.model import Model

MOST_TRIED = 16
RARE = 0.5  # of the rows; a marker changes in fewer
Reader = Callable[[list[tuple[str, Array]]], Steps]  # given further markers, by their roles


def with_spares(read: Reader, spares: Mapping[str, Any], rows: int, model: Model | None) -> Steps:
    """A spare takes a role if the model then sees fewer jumps within the episodes, and nearly
    every break that it adds lies at one. The others are warned of."""
    steps, doubtful = read([]), []
    candidates = ((name, list(_roles(values, rows))) for name, values in spares.items())
    for name, roles in [each for each in candidates if each[1]][:MOST_TRIED]:
        jumps = jump_counter(steps, model)
        before, trials = jumps(steps), []
        for role in roles if before else ():
            with contextlib.suppress(InputError):
                trial = read([role])
                gain, added = before - jumps(trial), _breaks(trial) - _breaks(steps)
                if gain > 0 and added <= 1.1 * gain:
                    trials.append((gain, -added, len(trial), role, trial))
        if not trials:
            doubtful.append(name)
            continue
        *_, role, steps = max(trials, key=lambda trial: trial[:3])
        kind = "a mask or a count of the rows" if role[0] == "valid" else "a marker of episodes"
        note = f"By where the model sees jumps, {name!r} is {kind}, and was used as one."
        read = _given(read, role, note, name)
        steps = read([])
    if not doubtful:
        return steps
    return steps.noting(
        f"{listed(doubtful)} could mark episodes, or mask or count the rows, and had no effect. If "
        "so, name it with episode= (--episode), or drop the rows that do not count."
    )


def _given(read: Reader, role: tuple[str, Array], note: str, name: str) -> Reader:
    def again(more: list[tuple[str, Array]]) -> Steps:
        steps = read([role, *more]).noting(note)
        origin = dataclasses.replace(steps.origin, markers=(*steps.origin.markers, name))
        return dataclasses.replace(steps, origin=origin)

    return again


def _breaks(steps: Steps) -> int:
    """Rows without any marker count as one run."""
    return len(steps.episode_lengths) if steps.episode_lengths.max() > 1 else 1


def _roles(given: Any, rows: int) -> Iterator[tuple[str, Array]]:
    """The ways to read something as a value a row. Anything large is never decoded."""
    try:
        if isinstance(given, Mapping) or math.prod(np.shape(given)) not in (1, rows):
            return
        values = np.ravel(given.glance() if hasattr(given, "glance") else given)
    except Exception:  # What cannot be read, such as a pickle, is just unused.
        return
    if values.dtype.kind not in "biuf" or not np.all(np.nan_to_num(values, nan=0.5) % 1 == 0):
        return
    values = values.astype(float)
    if len(values) < rows:
        if 1 < values[0] < rows:
            yield "valid", np.arange(rows) < values[0]
    elif len(np.unique(values)) == 2 and set(values) == {0, 1}:
        yield from ((role, values) for role in ("last", "first", "going", "valid"))
        yield "valid", 1 - values
    elif 0 < np.mean(np.diff(values) != 0) < RARE:
        yield "episode", values
