"""From observations, actions and markers in whatever shapes they come, to `Steps`."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.layouts.axes import fits_model, rows_are_steps, transposed, upright
from ioc_gym.data.layouts.blocks import Block
from ioc_gym.data.layouts.episodes import from_episodes, from_rows, lengths_between
from ioc_gym.data.layouts.markers import Markers
from ioc_gym.data.records.observations import (
    Observations,
    as_numbers,
    as_observations,
    as_rows,
    count_rows,
    leaves,
    map_observations,
    observation_rows,
)
from ioc_gym.data.records.steps import Steps
from ioc_gym.errors import InputError
from ioc_gym.problem.model import Model, outer_spaces
from ioc_gym.problem.spaces import parts_of


class Marker(NamedTuple):
    name: str
    role: str
    values: Array


def from_arrays(
    observations: Any,
    actions: Any,
    model: Model | None = None,
    following: Any = None,
    found: Sequence[Marker] = (),
    one_episode: bool = False,
) -> Steps:
    """`one_episode` says that the caller takes these for an episode, whatever its flags do."""
    if is_ragged(observations) or _are_squeezed_episodes(observations, actions, model):
        actions = [None] * len(observations) if actions is None else actions
        if len(actions) != len(observations):
            raise InputError(
                f"There are observations for {len(observations)} episodes and actions for "
                f"{len(actions)}. Pass both for each episode."
            )
        return from_pairs(list(zip(observations, actions, strict=True)), model)
    observations, actions = _without_column_vectors(*_in_rows(observations, actions, model), model)
    if following is not None:
        following = map_observations(
            _shaped_like, _in_rows(following, None, model)[0], observations
        )
    if max(array.ndim for array in leaves(observations) + leaves(actions)) == 3:
        return _block(observations, actions, following, found).read(model)

    if transposed(observations, actions, model)[0] and following is not None:
        following = following.T
    observations, actions = upright(observations, actions, model)
    observations = observation_rows(observations)
    actions = None if actions is None else as_rows(actions, "actions")
    markers = _flat_markers(found, count_rows(observations), actions)
    if one_episode and markers.last is not None and markers.episode is None:
        markers = dataclasses.replace(markers, episode=np.zeros(len(markers.last), int))
    following = None if following is None else observation_rows(following)
    return from_rows(observations, actions, markers, following)


def from_pairs(pairs: Sequence[tuple[Any, Any]], model: Model | None) -> Steps:
    """From episodes, which all stand as the largest does, since a short one may not show it."""
    episodes = [tuple(map(_squeezed, _in_rows(seen, done, model))) for seen, done in pairs]
    largest = max(episodes, key=lambda episode: leaves(episode[0])[0].size)
    turn_seen, turn_done = transposed(largest[0], largest[1], model)
    return from_episodes(
        (seen.T if turn_seen else seen, done.T if turn_done and done is not None else done)
        for seen, done in episodes
    )


def _in_rows(observations: Any, actions: Any, model: Model | None) -> tuple[Observations, Any]:
    """As numbers. Where a step has a matrix in the model's spaces, it becomes a row."""
    seen = as_observations(observations)
    done = None if actions is None else as_numbers(actions, "actions")
    if model is None:
        return seen, done
    observed, acted = outer_spaces(model)
    return _ravelled(seen, observed), _ravelled(done, acted)


def _ravelled(values: Any, space: Any) -> Any:
    if isinstance(values, Mapping):
        return {k: _ravelled(part, (parts_of(space) or {}).get(k)) for k, part in values.items()}
    shape = getattr(space, "shape", None) or ()
    if len(shape) > 1 and np.shape(values)[1:][-len(shape) :] == shape:
        return values.reshape(*values.shape[: -len(shape)], -1)
    return values


def _squeezed(values: Observations) -> Observations:
    """Within an episode, a step may be a column vector, or the row of a batch of one."""

    def as_matrix(array: Array) -> Array:
        spare_axis = array.ndim == 3 and 1 in array.shape[1:]
        return array.reshape(len(array), max(array.shape[1:])) if spare_axis else array

    return None if values is None else map_observations(as_matrix, values)


def is_ragged(observations: Any) -> bool:
    """Whether these are episodes that form no block, as in a MATLAB cell array."""
    if isinstance(observations, np.ndarray):
        return (
            observations.dtype == object
            and observations.ndim == 1
            and is_ragged(list(observations))
        )
    if not isinstance(observations, Sequence) or not observations:
        return False
    try:
        first = np.ndim(observations[0])
        return first >= 1 and len({np.shape(each) for each in observations}) > 1
    except (RuntimeError, TypeError, ValueError):  # `as_numbers` says what is wrong.
        return False


def _are_squeezed_episodes(observations: Any, actions: Any, model: Model | None) -> bool:
    """Whether two lists hold episodes that form no block, for want of an axis of width one."""
    parts = observations, actions
    if not all(isinstance(p, Sequence) or getattr(p, "dtype", None) == np.object_ for p in parts):
        return False
    if not len(observations) == len(actions) > 0 or not hasattr(observations[0], "shape"):
        return False
    seen, done = np.shape(observations[0]), np.shape(actions[0])
    if len(seen) == 1:
        return fits_model(model, 1, None) and not fits_model(model, seen[0], None)
    fits = model is None or fits_model(model, seen[-1], None)
    return (len(seen), len(done)) == (2, 1) and not (fits and seen[0] - done[0] in (0, 1))


def _without_column_vectors(
    seen: Observations, done: Array | None, model: Model | None
) -> tuple[Observations, Array | None]:
    """do-mpc and CasADi give each step as an (n, 1) matrix."""
    if isinstance(seen, Mapping):
        return seen, done
    flat = done
    if done is not None and done.ndim >= max(3, seen.ndim) and done.shape[-1] == 1:
        flat = done[..., 0]
    if seen.ndim < 3 or seen.shape[-1] != 1:
        return seen, flat if done is not None and done.ndim > seen.ndim else done
    if seen.ndim > 3 or (flat is not None and flat.ndim == 1):
        return seen[..., 0], flat
    could_be_steps = (flat is None or flat.ndim == 2) and seen.shape[1] > 1
    if could_be_steps and _column_steps(seen[..., 0], flat, model):
        return seen[..., 0], flat
    return seen, done


def _column_steps(seen: Array, done: Array | None, model: Model | None) -> bool:
    # A vector environment with one state has these shapes too, which only its model can show.
    scalar = model is not None and model.n_states == 1
    return not scalar and bool(rows_are_steps(seen, done, model))


def _shaped_like(following: Array, observations: Array) -> Array:
    return following[..., 0] if following.ndim > observations.ndim else following


def _block(
    observations: Observations, actions: Array | None, following: Any, found: Sequence[Marker]
) -> Block:
    def with_coordinates(values: Any) -> Any:
        return None if values is None else map_observations(np.atleast_3d, values)

    if actions is not None and actions.ndim < 2:
        raise InputError(
            f"The observations have shape {leaves(observations)[0].shape} and the actions "
            f"{actions.shape}. Pass both as (episodes, steps, coordinates)."
        )
    seen, done, following = map(with_coordinates, (observations, actions, following))
    shape = (leaves(seen)[0] if done is None else done).shape[:2]
    lengths = next((_whole(each) for each in found if each.role == "lengths"), None)
    per_step = []
    for marker in found:
        if marker.role in ("lengths", "splits") or marker.values.shape == shape[:1] != shape[1:]:
            continue  # One value an episode says nothing of its steps.
        turned = marker.values.shape == shape[::-1] != shape
        if marker.values.size == np.prod(shape) and not turned:
            per_step.append((marker.role, marker.values.reshape(shape)))
        elif marker.values.shape == shape[1:]:
            per_step.append((marker.role, np.broadcast_to(marker.values, shape)))
        else:
            _refuse_if_flags(marker, shape)
    return Block(seen, done, Markers.of(per_step), following, lengths)


def _flat_markers(found: Sequence[Marker], rows: int, actions: Array | None) -> Markers:
    steps = rows if actions is None else len(actions)
    found = [marker._replace(values=np.ravel(marker.values)) for marker in found]
    for marker in found:
        if (lengths := _lengths(marker, steps, rows, actions is None)) is not None:
            return Markers(lane=np.repeat(np.arange(len(lengths)), lengths))
    for marker in found:
        if len(marker.values) not in (1, steps):
            _refuse_if_flags(marker, (steps,))
    return Markers.of(
        (marker.role, marker.values)
        for marker in found
        if len(marker.values) == steps and marker.role not in ("lengths", "splits")
    )


def _lengths(marker: Marker, steps: int, rows: int, states_alone: bool) -> Array | None:
    """The episodes' lengths, if this marker gives them otherwise than by a value a step."""
    values, role = marker.values, marker.role
    if role in ("episode", "first", "last") and len(values) == rows != steps:
        return lengths_between(Markers.of([(role, values)]).arrange(rows)[1]) - 1
    rising = values.dtype.kind in "iuf" and 1 < len(values) < steps and (np.diff(values) > 0).all()
    if role == "splits" or (role in ("first", "last") and rising and values[-1] > 1):
        bounds = _whole(marker)
        inclusive = role == "last" and bounds[-1] == steps - 1  # Each is a last row's index.
        lengths = np.diff(np.unique(np.r_[0, bounds + inclusive, steps]))
    elif role == "lengths":
        lengths = _whole(marker)
        lengths = lengths + (states_alone and lengths.sum() + len(lengths) == rows)
        lengths = lengths - (lengths.sum() == rows != steps)
    else:
        return None
    if not len(lengths) or lengths.min() < 1 or lengths.sum() != steps:
        raise InputError(
            f"{marker.name!r} holds {values}, which does not divide {steps} steps into episodes. "
            "Correct it, or give it another name."
        )
    return lengths


def _whole(marker: Marker) -> Array:
    values = np.ravel(marker.values)
    if values.dtype.kind not in "iuf" or not np.all(values % 1 == 0):
        raise InputError(
            f"{marker.name!r} holds {values}, which count no steps. Correct it, or give it "
            "another name."
        )
    return values.astype(int)


def _refuse_if_flags(marker: Marker, shape: tuple[int, ...]) -> None:
    """A clock or a label of another shape may mean something else, but a flag cannot."""
    if marker.role in ("first", "last"):
        raise InputError(
            f"The episode marker {marker.name!r} has shape {marker.values.shape}, and the steps "
            f"{shape}. Store one value a step."
        )
