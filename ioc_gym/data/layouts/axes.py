"""Propose which axis of a log is time, which the coordinates, and which the lanes."""

from __future__ import annotations

import enum
import functools
import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.formats.lazy import Shape
from ioc_gym.data.in_model.terms import fits_model
from ioc_gym.data.layouts.log import Log, long_axes_in
from ioc_gym.errors import InputError
from ioc_gym.problem.model import Model

WIDE = 2  # times as many coordinates as steps, beyond which a matrix is probably transposed


class Axes(NamedTuple):
    """Where an array has each. None stands for a length of one."""

    lane: int | None = None
    time: int | None = None
    coordinate: int | None = None

    def sizes(self, shape: Shape) -> Shape:
        return tuple(1 if axis is None else shape[axis] for axis in self)

    def arranged(self, array: Array) -> Array:
        """With the shape (lanes, steps, coordinates)."""
        order = [axis for axis in self if axis is not None]
        return np.moveaxis(array, order, range(len(order))).reshape(self.sizes(array.shape))

    @property
    def time_first(self) -> bool:
        return self.lane is not None and self.time is not None and self.time < self.lane

    @property
    def transposed(self) -> bool:
        return self.coordinate is not None and self.coordinate < max(self.lane or 0, self.time or 0)

    def differences_from(self, other: Axes) -> int:
        turns = (self.time_first != other.time_first) + (self.transposed != other.transposed)
        return 2 * turns + (self != other)


class Custom(enum.IntEnum):
    """How usual a layout is."""

    USUAL = enum.auto()
    POSSIBLE = enum.auto()  # enough so that smoother steps decide for it
    TRANSPOSED = enum.auto()
    STRANGE = enum.auto()


class Layout(NamedTuple):
    """The axes of the observations and of the actions, and the width of each.

    Any two arrays that are about as wide as each other match once they are transposed. That is
    `by_chance`, unless it gives more steps than actions.
    """

    observed: Axes
    acted: Axes
    widths: tuple[int, int | None]
    custom: Custom = Custom.USUAL
    by_chance: bool = False


@functools.cache
def orders(shape: Shape) -> list[Axes]:
    """Every way to give each axis that is longer than one a meaning of its own."""
    long = [axis for axis, size in enumerate(shape) if size != 1]
    meanings = itertools.permutations(Axes._fields, len(long))
    return [Axes(**dict(zip(each, long, strict=True))) for each in meanings]


def layouts(log: Log, expected: Callable[..., bool] = lambda *_: False) -> list[Layout]:
    """Those under which the shapes go together, the most customary first.

    A match by chance counts only if it gives `expected` widths.
    """
    found = _layouts(log.shape, None if log.actions is None else log.actions.shape, log.first_axis)
    return [each for each in found if expected(*each.widths) or not each.by_chance]


def plausible(log: Log, model: Model | None) -> list[Layout]:
    """Those that have the model's widths; or else those that custom leaves open."""
    fits = functools.partial(fits_model, model) if model else lambda *_: False
    first, *others = found = layouts(log, fits) or [upright(log)]
    fitting = [each for each in found if fits(*each.widths)]
    if fitting and not isinstance(log.observations, Mapping):
        return fitting
    others = [each for each in others if each.observed.transposed == first.observed.transposed]
    if model is None and not log.is_marked:  # Nothing could tell copies from episodes.
        others = [each for each in others if not each.observed.time_first]
    return [first] + [e for e in others if e.widths == first.widths or e.custom <= Custom.POSSIBLE]


def upright(log: Log) -> Layout:
    """A row a step, whether or not the counts agree."""
    seen, done = shapes = log.shape, log.shape[:1] if log.actions is None else log.actions.shape
    if max(long_axes_in(seen[1:]), long_axes_in(done[1:])) > 1 or not (seen and done):
        raise InputError(
            f"Observations of shape {seen} do not go with actions of shape {done}. Pass both "
            "as (episodes, steps, coordinates), with T actions and T or T + 1 observations."
        )
    observed, acted = (Axes(None, 0, 1 + int(np.argmax(s[1:])) if s[1:] else None) for s in shapes)
    width = None if log.actions is None else acted.sizes(done)[2]
    return Layout(observed, acted, (observed.sizes(seen)[2], width))


@functools.lru_cache(maxsize=4096)
def _layouts(seen: Shape, done: Shape | None, first_axis: str) -> list[Layout]:
    found = []
    for observed, acted in itertools.product(orders(seen), orders(done or ())):
        lanes, rows, width = observed.sizes(seen)
        acted_lanes, steps, actions = (lanes, None, None) if done is None else acted.sizes(done)
        matches = lanes == acted_lanes and (steps is None or rows - steps in (0, 1))
        one_step = observed.time is None and (lanes > 1 or observed.coordinate == 0)
        across_items = first_axis == "items" and 0 in (observed.coordinate, acted.coordinate)
        if matches and not (one_step or across_items or first_axis == "rows"):
            custom = _custom(observed, seen, steps, first_axis)
            custom = max(custom, Custom.TRANSPOSED) if acted.transposed else custom
            by_chance = (observed.transposed or acted.transposed) and (steps or 1) <= (actions or 0)
            found.append(Layout(observed, acted, (width, actions), custom, by_chance))

    def rank(each: Layout) -> tuple[int, ...]:
        width = each.widths[0] if each.custom == Custom.TRANSPOSED else 0
        unlike = each.observed.differences_from(each.acted)
        return each.custom, width, each.observed.time_first, unlike, each.observed.transposed

    return sorted(found, key=rank)


def _custom(axes: Axes, shape: Shape, steps: int | None, first_axis: str) -> Custom:
    """Of observations with these axes, beside actions for so many steps."""
    lanes, rows, width = axes.sizes(shape)
    ends_in_one = len(shape) > 2 and shape[-1] == 1
    if axes.coordinate is None and lanes > 1:  # episodes of a system with one state
        if (steps or rows - 1) > 1 and axes.lane == 0 and (ends_in_one or first_axis == "items"):
            return Custom.USUAL if ends_in_one else Custom.POSSIBLE
        return Custom.STRANGE
    is_matrix = steps is not None and (lanes == 1 or first_axis == "items")
    if axes.transposed or (is_matrix and width > WIDE * rows):
        return Custom.TRANSPOSED
    is_row_vector = len(shape) > 1 and axes.time == len(shape) - 1
    return Custom.POSSIBLE if is_row_vector or (ends_in_one and width > 1) else Custom.USUAL
