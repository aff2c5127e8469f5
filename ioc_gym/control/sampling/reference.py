"""The expert's states as a reference for a controller to stay near."""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np

from ioc_gym._runtime import TINY, Array, chunks
from ioc_gym.control.sampling.scale import Scale
from ioc_gym.data.in_model.relations import relations_of
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.data.in_model.travel import travel_of
from ioc_gym.problem.memory import restated
from ioc_gym.problem.model import Model

MOST_ANCHORS = 2000  # The search for the nearest then costs about a tenth of a robot's step.
MOST_STARTS = 200
SHORTEST_HORIZON, LONGEST_HORIZON = 10, 40  # steps
HORIZON_IN_MEMORIES = 3  # A gait forgets its phase in a quarter of its period.
FORESIGHT = 3  # horizons that a controller cares about, which is no longer than an episode lasts
EPISODE = 16  # horizons that an episode of practice lasts, on average
MOSTLY = 0.8  # of the episodes begin as resets do, if only those bring new goals
JITTER = 0.05  # spreads of noise that fill in between the anchors, for starts and for a clone
LEAST_EFFORT = 0.05  # of its bounds' range: the spread of the busiest action, where one can end
ROWS_PER_SEARCH = 256  # keeps the table of distances in cache


@dataclasses.dataclass(frozen=True)
class Reference(Scale):
    """Some demonstrated steps, and the scales on which a controller sees the system.

    Attributes:
        states, actions: the anchors.
        starts: where episodes began.
        isolation: each anchor's squared distance from the nearest of the expert's other passes.
        horizon: the steps that a plan should cover.
        binding: whether to stay near it. A task about related points has a reference for each goal.
    """

    states: Array
    actions: Array
    starts: Array
    isolation: Array
    horizon: int
    binding: bool = True

    @classmethod
    def of(cls, model: Model, samples: Samples, rng: np.random.Generator) -> Reference:
        rows = np.sort(rng.permutation(len(samples))[:MOST_ANCHORS])
        states, actions = samples.states[rows], samples.actions[rows]
        starts = samples.states[samples.runs()[0][:MOST_STARTS]]
        if model.traits.starts is not None:
            starts = np.vstack([starts, restated(model, model.traits.starts)])
        relations = relations_of(model, samples)
        pairs = [pair for r in relations if r.other for pair in zip(r.own, r.other, strict=True)]
        # Other goals lie elsewhere than the few that were shown.
        spanned = np.vstack([states, starts]) if relations else states
        taken = actions[np.arange(len(spanned)) % len(actions)]
        scale = Scale.around(model, spanned, taken, travel_of(model, samples).positions, pairs)
        if model.terminates:
            scale.spread[:] *= _headroom(model, scale.action_spread)
        horizon, isolation = _horizon(scale, samples), np.zeros(len(rows))
        own = states, actions, starts, isolation, horizon, not relations
        reference = cls(scale.mean, scale.spread, scale.periods, *own, offsets=scale.offsets)
        gaps = reference.squared_gaps(reference.inputs(reference.states))
        episodes = samples.episodes[rows]
        gaps[(np.abs(rows[:, None] - rows) < horizon) & (episodes[:, None] == episodes)] = np.inf
        isolation = np.nan_to_num(np.maximum(gaps.min(axis=1), 0), posinf=0)
        return dataclasses.replace(reference, isolation=isolation)

    @property
    def discount(self) -> float:
        return 1 - 1 / (FORESIGHT * self.horizon)

    def draw_starts(
        self, model: Model, from_the_start: float, rng: np.random.Generator, count: int
    ) -> Array:
        """States near the reference, of which this share are near where the expert began."""
        from_the_start = from_the_start if self.binding else max(from_the_start, MOSTLY)
        first = self.starts[rng.integers(len(self.starts), size=count)]
        anywhere = self.states[rng.integers(len(self.states), size=count)]
        states = np.where(rng.random((count, 1)) < from_the_start, first, anywhere)
        spread = self.spread[: model.n_states]
        jitter = JITTER * np.where(np.isinf(spread), 0, spread)
        return model.wrap(states + jitter * rng.normal(size=states.shape))

    def squared_gaps(self, inputs: Array) -> Array:
        """The mean square of each input's offset from each anchor, plus that one's isolation."""
        lifted = np.c_[inputs, np.ones(len(inputs), np.float32), np.square(inputs).sum(axis=1)]
        return lifted @ self._anchors

    def distance(self, inputs: Array) -> Array:
        """To the nearest anchor, beyond the reference's own width.

        An anchor counts as further away by its isolation. Otherwise it would be free to linger
        where the expert passed only once, such as at rest on the starting line.
        """
        if not self.binding:
            return np.zeros(inputs.shape[:-1])
        rows = inputs.reshape(-1, inputs.shape[-1])
        parts = chunks(len(rows), ROWS_PER_SEARCH)
        nearest = [self.squared_gaps(rows[part]).min(axis=1) for part in parts]
        distances = np.sqrt(np.maximum(np.concatenate(nearest), 0))
        return np.maximum(distances - self._width, 0).reshape(inputs.shape[:-1])

    @cached_property
    def _width(self) -> float:
        return float(np.sqrt(2 * np.median(self.isolation)))

    @cached_property
    def _anchors(self) -> Array:
        points = self.inputs(self.states)
        lifted = np.c_[-2 * points, np.square(points).sum(axis=1), np.ones(len(points), np.float32)]
        lifted /= points.shape[1]
        lifted[:, -2] += self.isolation
        return np.ascontiguousarray(lifted.T)


def _headroom(model: Model, action_spread: Array) -> float:
    """By how much to widen every spread, so that practice meets pushes worth recovering from.

    An expert that balances hardly moves. On its own scale, any other start is hopelessly far off.
    """
    shares = action_spread / np.maximum(model.action_high - model.action_low, TINY)
    effort = model.actions.amounts(shares).max(initial=0)
    return max(LEAST_EFFORT / float(effort), 1.0) if effort else 1.0


def _horizon(scale: Scale, samples: Samples) -> int:
    """A few times the lag at which the states stop resembling their past."""
    inputs = scale.inputs(samples.states[: 10 * MOST_ANCHORS])
    runs = np.cumsum(np.r_[0, ~samples.linked])[: len(inputs)]
    longest = int(np.clip(samples.typical_run / FORESIGHT, SHORTEST_HORIZON, LONGEST_HORIZON))
    for lag in range(1, longest // HORIZON_IN_MEMORIES + 1):
        same_run = runs[lag:] == runs[:-lag]
        if np.sum(inputs[lag:][same_run] * inputs[:-lag][same_run]) <= 0:
            return max(HORIZON_IN_MEMORIES * lag, SHORTEST_HORIZON)
    return longest
