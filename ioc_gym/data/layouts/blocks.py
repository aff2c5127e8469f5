"""Put the arrays of a log into blocks (lanes, steps, ...), under one layout of their axes."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.layouts.axes import Axes, Layout, orders
from ioc_gym.data.layouts.log import UNSETTLED, Log, Marker
from ioc_gym.data.layouts.markers import arrange, by_role, lengths_between
from ioc_gym.data.records.observations import Observations, leaves, map_observations, take_rows
from ioc_gym.data.records.steps import episode_numbers
from ioc_gym.errors import InputError
from ioc_gym.problem.model import Model, outer_spaces
from ioc_gym.problem.spaces import parts_of

TIME_FIRST = "The first axis is time, and the second the copies of a vector environment."
_OF_EPISODES = "lengths", "splits"


class Frame(NamedTuple):
    """The size of a block. Its observations have `rows`, which may include final ones."""

    axes: Axes
    lanes: int
    steps: int
    rows: int
    has_actions: bool

    def fit(self, array: Array, lengths: Collection[int], width: int = 0) -> Array | None:
        """As (lanes, steps, coordinates), with its axes most like those of the observations."""
        for axes in sorted(orders(array.shape), key=self.axes.differences_from):
            lanes, steps, found = axes.sizes(array.shape)
            if lanes == self.lanes and steps in lengths and width in (0, found):
                return axes.arranged(array)
        return None


def ravelled(log: Log, model: Model | None) -> Log:
    """Where a step has a matrix in the model's spaces, it becomes a row."""

    def in_rows(values: Any, space: Any) -> Any:
        if isinstance(values, Mapping):
            return {k: in_rows(part, (parts_of(space) or {}).get(k)) for k, part in values.items()}
        shape = getattr(space, "shape", None) or ()
        if len(shape) > 1 and np.shape(values)[1:][-len(shape) :] == shape:
            return values.reshape(*values.shape[: -len(shape)], -1)
        return values

    observed, acted = (None, None) if model is None else outer_spaces(model)
    spaces = {"observations": observed, "actions": acted, "following": observed}
    return dataclasses.replace(log, **{k: in_rows(getattr(log, k), s) for k, s in spaces.items()})


def as_block(log: Log, layout: Layout, number: int = 0) -> Log:
    """Final observations move to `following`. `number` is the log's place among several."""
    lanes, rows, _ = layout.observed.sizes(log.shape)
    actions = None if log.actions is None else layout.acted.arranged(log.actions)
    steps = rows if actions is None else actions.shape[1]
    frame = Frame(layout.observed, lanes, steps, rows, actions is not None)
    seen = _observations(log.observations, frame, rows)
    following = None if log.following is None else _observations(log.following, frame, steps)
    markers = tuple(filter(None, (_per_step(marker, frame) for marker in _of_steps(log, frame))))
    block = dataclasses.replace(log, actions=actions, markers=markers, following=following)

    before: Any = np.s_[:, :steps]
    after: Any = np.s_[:, 1:]
    if rows - steps not in (0, 1):  # A final observation stands after each episode.
        lengths = lengths_between(arrange(block.map(np.ravel).settled, steps)[1])
        if rows != steps + len(lengths):
            raise InputError(
                f"Episode {number} has {rows} observations and {steps} actions. Pass T actions "
                "with T or T + 1 observations for each episode, a row a step."
            )
        episodes = episode_numbers(lengths)
        before, after = (np.s_[:, np.arange(steps) + episodes + shift] for shift in (0, 1))
        block = block.marked("lane", episodes[None])
    if following is None and rows > steps:
        following = take_rows(seen, after)
    block = dataclasses.replace(block, observations=take_rows(seen, before), following=following)
    return _with_lanes(block, log, layout.observed)


def _with_lanes(block: Log, log: Log, axes: Axes) -> Log:
    """Unless something shows that rows follow each other, they stay unmarked."""
    lanes = np.broadcast_to(np.arange(block.shape[0])[:, None], block.shape[:2])
    only_item = log.shape[0] == 1 and axes.time is not None
    if log.first_axis == "items" and (axes.lane == 0 or only_item):
        return block.marked("part", lanes)
    has_lane = len(lanes) > 1 or (log.first_axis == "any" and 1 in log.shape[:-1] and log.shape[2:])
    if has_lane or log.first_axis == "rows":
        block = block.marked("lane", lanes)
    return block.noting(TIME_FIRST) if axes.time == 0 and axes.lane == 1 else block


def _observations(values: Observations, frame: Frame, length: int) -> Observations:
    def arranged(array: Array) -> Array:
        if (block := frame.fit(array, [length])) is None:
            raise InputError(
                f"The observations have parts of the shapes {[v.shape for v in leaves(values)]}, "
                f"for {frame.lanes * frame.steps} steps. Give each a row a step."
            )
        return block

    return map_observations(arranged, values)


def _of_steps(log: Log, frame: Frame) -> list[Marker]:
    """Beside the lengths of episodes, other arrays may also have one value an episode."""
    counts = {m.values.size + (m.role == "splits") for m in log.markers if m.role in _OF_EPISODES}
    counts -= {frame.lanes * frame.steps}
    return [m for m in log.markers if m.role in _OF_EPISODES or m.values.size not in counts]


def _per_step(marker: Marker, frame: Frame) -> Marker | None:
    """With the shape (lanes, steps); or None if it says nothing of steps."""
    name, role, values = marker
    if role == "valid" and frame.lanes == 1:  # There it may as well say that an episode goes on.
        role = "spare"
    times = np.broadcast_to(np.arange(frame.steps), (frame.lanes, frame.steps))
    if (counts := _counts(marker, frame)) is not None:
        return Marker(name, "limit" if role in UNSETTLED else "valid", times < counts[:, None])
    if frame.lanes == 1 and (lengths := _lengths(marker, frame)) is not None:
        return Marker(name, role if role in UNSETTLED else "lane", episode_numbers(lengths)[None])
    if role == "count" or not values.ndim:
        return None
    if role in _OF_EPISODES:
        if role == "lengths" or (frame.lanes == 1 and values.size < frame.steps):
            raise _misfit(marker, frame, "episodes that add up to those")
        return None
    if (block := frame.fit(values, {frame.steps, min(frame.rows, frame.steps + 1)}, 1)) is not None:
        # A flag on a final observation is that of the step before it.
        steps = np.s_[-frame.steps :] if role in ("last", "going") else np.s_[: frame.steps]
        return Marker(name, role, block[:, steps, 0])
    of_lanes = values.size in (1, frame.lanes)
    if values.size == frame.steps and (not of_lanes or role == "time" or frame.axes.time_first):
        return Marker(name, role, values.ravel()[times])
    # A clock or a label of another shape may mean something else, but a flag cannot.
    if role in ("first", "last") and not of_lanes:
        raise _misfit(marker, frame, "one flag a step")
    return None


def _counts(marker: Marker, frame: Frame) -> Array | None:
    """The real steps of each lane, if the marker gives those."""
    _, role, values = marker
    of_lanes = role == "lengths" and values.size == frame.lanes > 1
    if not (of_lanes or (role in ("count", "spare") and values.size in (1, frame.lanes))):
        return None
    counts = np.resize(_whole(values), frame.lanes)
    fits = 0 < counts.min() <= counts.max() <= frame.rows and (role != "spare" or counts.max() > 1)
    return counts + (of_lanes and not frame.has_actions) if fits else None


def _lengths(marker: Marker, frame: Frame) -> Array | None:
    """Those of the episodes in one lane, if the marker gives them otherwise than step by step."""
    role, values, steps, rows = marker.role, marker.values.ravel(), frame.steps, frame.rows
    if role in ("episode", "first", "last", "phase") and len(values) == rows > steps + 1:
        return lengths_between(arrange(by_role([(role, values)]), rows)[1]) - 1
    is_short = role == "lengths" or (len(values) < steps and values.dtype != bool)
    if not (is_short and marker.values.ndim):
        return None
    values, readings = _whole(values), []
    if role in ("lengths", "spare"):
        readings.append(values)
    if role == "lengths":  # They may count final observations, which states alone have as steps.
        readings.append(values + 1 if not frame.has_actions else values - (rows != steps))
    rising = (np.diff(values, prepend=-1) > 0).all() and values.max(initial=0) > 1
    if role == "splits" or (rising and role in ("first", "last", "spare")):
        inclusive = role in ("last", "spare") and values[-1] == steps - 1  # of each last row
        readings.append(np.diff(np.unique(np.r_[0, values + inclusive, steps])))
    return next((each for each in readings if each.sum() == steps and each.min() > 0), None)


@np.errstate(invalid="ignore")
def _whole(values: Array) -> Array:
    """As a vector of integers, with -1 for anything else, so that it fits nothing."""
    numbers = values.ravel() if values.dtype.kind in "biuf" else np.full(values.size, -1)
    return np.where(numbers % 1 == 0, numbers.astype(float), -1).astype(int)


def _misfit(marker: Marker, frame: Frame, wanted: str) -> InputError:
    shown = np.array2string(marker.values.ravel(), threshold=16)
    return InputError(
        f"The episode marker {marker.name!r} holds {shown} in the shape {marker.values.shape}, "
        f"which does not fit {f'{frame.lanes} episodes of ' * (frame.lanes > 1)}{frame.steps} "
        f"steps. Store {wanted}, or give it another name."
    )
