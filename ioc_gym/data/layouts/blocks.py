"""Arrays with an axis of episodes, or of the copies of a vector environment. Either is a lane."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.layouts.axes import block_axes, follows_model, roughness
from ioc_gym.data.layouts.episodes import blank, from_rows
from ioc_gym.data.layouts.markers import Markers
from ioc_gym.data.records.observations import (
    Observations,
    leaves,
    map_observations,
    take_rows,
    unknown_like,
)
from ioc_gym.data.records.steps import Steps
from ioc_gym.errors import InputError
from ioc_gym.problem.model import Model

TIME_FIRST = "The first axis is time, and the second the copies of a vector environment."


@dataclasses.dataclass(frozen=True)
class Block:
    """Arrays of shape (lanes, steps, coordinates), with markers of shape (lanes, steps)."""

    observations: Observations
    actions: Array | None
    markers: Markers = dataclasses.field(default_factory=Markers)
    following: Observations | None = None
    lengths: Array | None = None

    def read(self, model: Model | None) -> Steps:
        """The steps, under the order of the axes that shapes, model and markers speak for."""
        seen, done = self._leaf.shape, None if self.actions is None else self.actions.shape
        if not (orders := block_axes(seen, done, model)):
            raise InputError(
                f"Observations of shape {seen} do not go with actions of shape {done}. Pass both "
                "as (episodes, steps, coordinates), with T actions and T or T + 1 observations."
            )
        orders = [order for order in orders if self.turned(order).follows(model)] or orders
        orders = [order for order in orders if order[2] == orders[0][2]]
        order = max(orders, key=lambda order: self.turned(order).plausibility())
        steps = self.turned(order).steps()
        return steps.noting(TIME_FIRST) if order == (1, 0, 2) else steps

    @property
    def _leaf(self) -> Array:
        return leaves(self.observations)[0]

    @property
    def _shape(self) -> tuple[int, ...]:
        return (self._leaf if self.actions is None else self.actions).shape[:2]

    def turned(self, order: tuple[int, ...]) -> Block:
        def turn(values: Observations) -> Observations:
            return (
                None if values is None else map_observations(lambda v: v.transpose(order), values)
            )

        markers = self.markers.map(np.transpose) if order[0] > order[1] else self.markers
        seen, done, following = map(turn, (self.observations, self.actions, self.following))
        return Block(seen, done, markers, following, self.lengths)

    def follows(self, model: Model | None) -> bool:
        actions = None if self.actions is None else self.actions[0]
        return follows_model(take_rows(self.observations, np.s_[0]), actions, model)

    def plausibility(self) -> tuple[float | np.number, ...]:
        """Evidence that the second axis is time, the strongest first."""
        markers, flags = self.markers, self._ends()
        following = self._leaf if self.following is None else leaves(self.following)[0]
        chained = (
            0.0
            if self.following is None
            else np.sum(following[:, :-1] == self._leaf[:, 1 : following.shape[1]])
        )
        labels = [values for values in (markers.episode, markers.lane) if values is not None]
        return (
            self.lengths is None or len(self.lengths) == self._shape[0],
            chained,
            -sum(np.count_nonzero(values[:, 1:] != values[:, :-1]) for values in labels),
            0 if markers.time is None else np.count_nonzero(np.diff(markers.time, axis=1) > 0),
            _is_prefix(markers.valid),
            not flags.all(axis=1).any(),  # No lane ends an episode at every step.
            self._padded_after(flags),
            # Episodes can be much alike, so this counts only where the flags are scattered.
            -roughness(self._leaf, 1) if flags.any() else 0,
        )

    def _ends(self) -> Array:
        flags = np.zeros(self._shape, bool) if self.markers.last is None else self.markers.last
        return flags if self.markers.first is None else flags | np.roll(self.markers.first, -1, 1)

    def _padded_after(self, flags: Array) -> bool:
        """Whether what follows each lane's first end is filler, and no further episode."""
        after = np.cumsum(flags, axis=1) > flags
        if not after.any() or flags.all():
            return False
        inner = after[:, 1:] & after[:, :-1]
        still = (
            _repeats(self._leaf[:, : after.shape[1]])[:, 1:]
            | blank(self._leaf)[:, 1 : after.shape[1]]
        )
        idle = after if self.actions is None else blank(self.actions) | _repeats(self.actions)
        idle = idle | np.c_[inner & idle[:, 1:], np.zeros(len(idle), bool)]  # The first of a fill.
        return bool(flags[after].all() or (idle[after].all() and still[inner].all()))

    def _kept(self) -> Array:
        """Which steps are no padding."""
        (lanes, width), flags = self._shape, self._ends()
        if self.lengths is not None:
            if len(self.lengths) != lanes or self.lengths.max() > width:
                raise InputError(
                    f"The episode lengths {self.lengths} do not fit {lanes} episodes of up to "
                    f"{width} steps. Pass a length for each."
                )
            return np.arange(width) < self.lengths[:, None] + (self.actions is None)
        valid = self.markers.valid
        if valid is not None and (_is_prefix(valid) or _is_prefix(valid[:, ::-1])):
            return valid
        if self._padded_after(flags):
            return np.cumsum(flags, axis=1) <= flags
        # With T + 1 observations, a step is padding if it leads to a blank.
        unused = blank(self.observations)[:, -width:]
        unused = unused if self.actions is None else unused & blank(self.actions)
        return ~np.logical_and.accumulate(unused[:, ::-1], axis=1)[:, ::-1] | unused.all()

    def steps(self) -> Steps:
        kept, width, following = self._kept(), self._shape[1], self.following
        if following is None and self._leaf.shape[1] > width:
            lanes, last = np.nonzero(kept & ~np.c_[kept[:, 1:], np.zeros(len(kept), bool)])
            following = unknown_like(take_rows(self.observations, np.s_[:, 1:]))
            for unknown, seen in zip(leaves(following), leaves(self.observations), strict=True):
                unknown[lanes, last] = seen[lanes, last + 1]
        markers = dataclasses.replace(
            self.markers.map(lambda values: values[kept]), lane=np.nonzero(kept)[0]
        )
        steps = from_rows(
            take_rows(take_rows(self.observations, np.s_[:, :width]), kept),
            None if self.actions is None else self.actions[kept],
            markers,
            None if following is None else take_rows(following, kept),
        )
        if kept.all() or self.lengths is not None:
            return steps
        return steps.noting(f"{np.count_nonzero(~kept)} steps that pad the episodes were dropped.")


def _repeats(values: Array) -> Array:
    return np.c_[np.zeros(len(values), bool), (values[:, 1:] == values[:, :-1]).all(axis=-1)]


def _is_prefix(mask: Array | None) -> bool:
    """Whether each lane is valid from its start up to some step, and never after."""
    return mask is not None and bool(mask[:, 0].all() and (mask[:, 1:] <= mask[:, :-1]).all())
