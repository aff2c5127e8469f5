"""Which axis of an array is time, which the coordinates, and which the episodes."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np

from ioc_gym._runtime import TINY, Array
from ioc_gym.data.in_model.samples import to_states
from ioc_gym.data.records.observations import Observations, leaves, take_rows
from ioc_gym.errors import InputError
from ioc_gym.problem.model import Model
from ioc_gym.problem.states import states_of

LOOKED_AT = 1024  # along each axis
CLEARLY = 2  # the ratio at which one reading beats another


def fits_model(model: Model | None, width: int, actions: int | None) -> bool:
    """Whether steps with this many observed coordinates and actions could be the model's."""
    if model is None:
        return False
    acted = None, model.n_actions, model.actions.width
    return width in states_of(model).logged_widths and actions in acted


def follows_model(observations: Observations, actions: Array | None, model: Model | None) -> bool:
    """Whether the model explains most of the change from each row to the next."""
    steps = min(len(leaves(observations)[0]) - 1, LOOKED_AT)
    if model is None or actions is None or steps < 1 or actions.shape[1] != model.n_actions:
        return False
    try:
        states = to_states(take_rows(observations, slice(steps + 1)), model)
    except InputError:
        return False
    with np.errstate(all="ignore"):
        guesses = states_of(model).predict(states[:-1], actions[:steps]), states[:-1]
        error, change = (np.abs(model.difference(states[1:], each)).sum() for each in guesses)
    return bool(CLEARLY**3 * error < change)


def transposed(
    observations: Observations, actions: Array | None, model: Model | None
) -> tuple[bool, bool]:
    """Whether each of these has a column a step, as MATLAB and CasADi would have it."""
    if isinstance(observations, Mapping) or observations.ndim > 2:
        return False, False

    def view(array: Array, turned: bool) -> Array:
        return array[:, None] if array.ndim < 2 else array.T if turned else array

    def merit(turns: tuple[bool, bool]) -> tuple[float, ...]:
        rows, width = (seen := view(observations, turns[0])).shape
        if actions is None:
            return True, fits_model(model, width, None), -sum(turns)
        steps, count = (done := view(actions, turns[1])).shape
        fits = fits_model(model, width, count)
        # Any two arrays that are about as wide as each other match once they are turned.
        matches = rows - steps in (0, 1) and (fits or steps > count or not any(turns))
        if not matches:
            return (False,)
        square = rows == width or steps == count
        follows = fits and square and follows_model(seen, done, model)
        return True, fits, follows, steps / (CLEARLY if any(turns) else 1)

    if observations.ndim == 0 or (actions is not None and actions.ndim not in (1, 2)):
        return False, False
    return max(((False, False), (True, True), (True, False), (False, True)), key=merit)


def upright(
    observations: Observations, actions: Array | None, model: Model | None
) -> tuple[Observations, Array | None]:
    """One episode's arrays, with a row a step."""
    turn_observations, turn_actions = transposed(observations, actions, model)
    return (
        observations.T if turn_observations else observations,
        actions.T if turn_actions and actions is not None else actions,
    )


def block_axes(
    observations: tuple[int, ...], actions: tuple[int, ...] | None, model: Model | None
) -> list[tuple[int, ...]]:
    """The orders (episodes, steps, coordinates) of axes that two shapes allow, likeliest first."""

    def matches(order: tuple[int, ...]) -> bool:
        lanes, steps, _ = (observations[i] - (actions or observations)[i] for i in order)
        return lanes == 0 and steps in (0, 1)

    def merit(order: tuple[int, ...]) -> tuple[bool, int]:
        return order[2] == 2, -observations[order[2]]  # Coordinates are last, or else few.

    orders = sorted(filter(matches, itertools.permutations(range(3))), key=merit, reverse=True)
    return [
        order
        for order in orders
        if fits_model(model, observations[order[2]], actions[order[2]] if actions else None)
    ] or orders


def rows_are_steps(observations: Array, actions: Array | None, model: Model | None) -> bool | None:
    """Whether each row of two matrices is a step, or an episode of a system with one state.

    None if nothing tells.
    """
    count, width = observations.shape
    if actions is not None and (len(actions) != count or width - actions.shape[1] not in (0, 1)):
        return True
    if width == 1:
        return True
    if model is not None:
        return fits_model(model, width, None if actions is None else actions.shape[1])
    if actions is not None and actions.shape[1] == 1:
        return True  # Or else each episode would have a single step.
    if count <= width:
        return False
    across, along = (roughness(observations, axis) for axis in (0, 1))
    return None if max(across, along) < CLEARLY * min(across, along) else across < along


def roughness(values: Array, axis: int) -> float:
    """The typical change from one entry to the next along an axis, which is least along time."""
    values = values[:LOOKED_AT, :LOOKED_AT].astype(float)
    changes = np.abs(np.diff(values, axis=axis))
    changes = changes[changes > TINY]  # Neither padding nor NaN counts.
    return float(np.median(changes)) if changes.size else np.inf
