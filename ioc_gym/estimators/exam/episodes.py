"""Whole episodes of any policy, under conditions as like the expert's as the model allows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import TINY, Array
from ioc_gym._runtime.budget import seconds_left
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.models.envs.walk import globally_seeded
from ioc_gym.problem.model import Model
from ioc_gym.problem.model_vector import vector_along
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import Policy, rollout

EPISODES = 16, 64  # the fewest and the most
STEPS = 8000  # of them all, as far as that range allows
LONGEST, SPARING = 1000, 200  # steps of one: as a rule, and where those are dear
GRACE = 2  # times the expert's steps, within which another policy may reach the same ending
# Under max_seconds: one policy's share of the time, and its fewest episodes and steps of one.
TIME_SHARE, HURRIED = 1 / 30, (4, 30)


class Shown(NamedTuple):
    """The expert's steps. For each run: its last state, and whether that is a goal or a mishap."""

    samples: Samples
    lasts: Array
    arrivals: Array
    mishaps: Array


class Episodes:
    """Policies start where the expert did, and meet the exogenous states that it met.

    A model that only goes forward has its own resets instead, which are the same for all policies.

    Attributes:
        expert: its own, as many as a policy's. A few demonstrations are repeated for that.
        limits: the steps that each episode of a policy may take.
        window: by (step, episode), whether that step is within the limit.
        exogenous: for each state, whether it keeps to its record.
    """

    def __init__(
        self, model: Model, shown: Shown, exogenous: Array, seed: int, sparing: bool
    ) -> None:
        """`exogenous` flags the states and actions. `sparing` asks for few and short episodes."""
        self.model, self.exogenous, self._seed = model, exogenous[: model.n_states], seed
        samples, (starts, lengths) = shown.samples, shown.samples.runs()
        # The way to a mishap is nothing to repeat.
        lengths = np.where(shown.mishaps, -(-lengths // 2), lengths)
        self.count, longest = _size(model, samples.typical_run, sparing)
        # Spread evenly over the steps, so that the scraps between gaps in a log count for little.
        marks = (np.arange(self.count) + 1 / 2) / self.count * lengths.sum()
        chosen = np.searchsorted(np.cumsum(lengths), marks)
        starts, lengths, arrived = starts[chosen], lengths[chosen], shown.arrivals[chosen]
        patience = min(GRACE * lengths.max(), model.traits.time_limit or np.inf)
        self.limits = np.minimum(np.where(arrived, patience, lengths), longest).astype(int)

        times = np.arange(self.limits.max())[:, None]
        rows, last = starts + np.minimum(times, lengths - 1), times == lengths - 1
        self.window = times < self.limits
        successors = np.roll(samples.states, -1, axis=0)
        successors[~samples.linked] = shown.lasts
        states, actions, following = samples.states[rows], samples.actions[rows], successors[rows]
        known = samples.linked[rows] & (times < lengths)
        self._given = np.where(known[..., None] & self.exogenous, following, np.nan)
        over = times >= np.minimum(lengths, self.limits) - 1
        self.expert = Trajectory(states, actions, following, last & arrived, 0 * last > 0, over)

    def of(self, policy: Policy, model: Model | None = None) -> Trajectory:
        """On another `model` with the same coordinates, if one is given."""
        limits, rng = self.limits, np.random.default_rng(self._seed)
        with globally_seeded(self._seed):
            # Holding on to the last one keeps any workers alive for the next.
            self._held = vector_along(model or self.model, self.expert.states[0], self._given, rng)
            return rollout(self._held, policy, limits.max(), lambda ages: ages >= limits)


def _size(model: Model, length: int, sparing: bool) -> tuple[int, int]:
    """The number of episodes, and the most steps of one."""
    count = EPISODES[0] if sparing else np.clip(STEPS // length, *EPISODES)
    steps = TIME_SHARE * seconds_left() / (model.traits.step_seconds + TINY)
    longest = np.clip(steps / HURRIED[0], HURRIED[1], SPARING if sparing else LONGEST)
    return int(np.clip(steps / min(length, longest), HURRIED[0], count)), int(longest)
