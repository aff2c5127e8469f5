"""A model's copies, which take a step in one call."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.problem.features import Features
from ioc_gym.problem.model import Model
from ioc_gym.problem.vector import SANE, Vector

STEPS_AT_ONCE = 64  # of noise, since a call to scipy costs more than a step

Starts = Callable[[int], Array]  # draws so many first states, a row each


class ModelVector(Vector):
    """A copy from each of the `starts`.

    Args:
        noise: a row for each copy, step after step. Without it, the noise is at its mean.
        restart: draws so many new starts. Without it, each copy has one episode.
        disturbances: like the noise, but added to the states.
        given: like the noise, but in place of the next states, wherever they are numbers.
        strict: whether a copy fails as soon as it breaks a constraint or runs away, as an agent in
            training should. Otherwise it fails only when its numbers mean nothing any more.
    """

    def __init__(
        self,
        model: Model,
        starts: Array,
        noise: Iterable[Array] | None = None,
        restart: Starts | None = None,
        disturbances: Iterable[Array] | None = None,
        given: Iterable[Array] | None = None,
        strict: bool = True,
    ) -> None:
        super().__init__(np.array(starts, float), restart is not None, SANE if strict else SANE**2)
        self._model, self._draw = model, restart
        self._limits = model.constraints if strict else None
        streams = noise, disturbances, given
        self._streams = [itertools.repeat(None) if each is None else iter(each) for each in streams]

    def _move(self, rows: Array | slice, actions: Array) -> tuple[Array, Array, Array, Array]:
        model, states, never = self._model, self.states[rows], np.zeros(len(actions), bool)
        w, disturbance, given = map(next, self._streams)
        with np.errstate(all="ignore"):
            following = model.step(states, actions, None if w is None else w[rows])
            if disturbance is not None:
                following = model.wrap(following + disturbance[rows])
            if given is not None:
                following = np.where(np.isnan(given[rows]), following, given[rows])
            finite = np.where(np.isfinite(following), following, states)
            broken = _breaks(self._limits, states, actions, finite) if self._limits else never
            return following, model.is_terminal(finite), broken, never

    def _restart(self, rows: Array) -> Array:
        assert self._draw is not None
        return self._draw(len(rows))


def _breaks(limits: Features, states: Array, actions: Array, following: Array) -> Array:
    values = np.where(limits.take_action, limits(states, actions), limits(following, actions))
    return np.asarray((values > 0).any(axis=-1))


def vector_of(
    model: Model, draw_starts: Starts, copies: int, rng: np.random.Generator, restarts: bool = True
) -> Vector:
    """Copies of any model. One that only goes forward uses its own resets for `draw_starts`."""
    if model.traits.copies is not None:
        return model.traits.copies(rng.integers(2**31, size=copies), restarts)
    noise = endless_noise(model, copies, rng)
    return ModelVector(model, draw_starts(copies), noise, draw_starts if restarts else None)


def vector_along(model: Model, starts: Array, given: Array, rng: np.random.Generator) -> Vector:
    """One episode from each start, or else from as many resets.

    The next states are those `given` by (step, copy, state), wherever those are numbers.
    """
    if model.traits.copies is not None:
        return model.traits.copies(rng.integers(2**31, size=len(starts)), False)
    return ModelVector(model, starts, endless_noise(model, len(starts), rng), given=given)


def vector_from(model: Model, starts: Array) -> Vector:
    """One episode from each start, without noise; or else from as many seeded resets."""
    if model.traits.copies is not None:
        return model.traits.copies(np.arange(len(starts)), False)
    return ModelVector(model, starts)


def endless_noise(model: Model, copies: int, rng: np.random.Generator) -> Iterator[Array] | None:
    """Draws (copies, coordinates) of the model's noise, step after step; None if it has none."""
    if (noise := model.noise) is None:
        return None
    return (w for _ in itertools.count() for w in noise.sample((STEPS_AT_ONCE, copies), rng))
