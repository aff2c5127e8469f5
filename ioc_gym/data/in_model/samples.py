"""Demonstrations in a model's own coordinates, which is how the estimators see them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping

import numpy as np
from scipy import spatial

from ioc_gym._runtime import FLOAT32_VALUE, TINY, Array
from ioc_gym.data.in_model.restoration import restore_runs
from ioc_gym.data.records.observations import Observations, take_rows, widths
from ioc_gym.data.records.steps import Steps, episode_numbers
from ioc_gym.errors import InputError, listed
from ioc_gym.problem.finite import FiniteSystem
from ioc_gym.problem.memory import with_previous
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import parts_of
from ioc_gym.problem.trajectory import Trajectory

BASELINES, FAR_SOONER = 16, 8  # random episodes, and the factor by which they must be shorter
NEIGHBOURS = 16


@dataclasses.dataclass(frozen=True)
class Samples:
    states: Array
    actions: Array
    episodes: Array  # a rising label; steps that share one are not independent
    linked: Array  # whether the next row is this row's successor
    given_in: Array | None = None  # the caller's episodes, from before any was split or joined

    @classmethod
    def of(cls, episodes: Trajectory) -> Samples:
        """The steps that each copy took."""
        copies, times = np.nonzero(episodes.running.T)
        steps = episodes.at((times, copies))
        return cls(steps.states, steps.actions, copies, np.r_[np.diff(copies) == 0, False])

    def __len__(self) -> int:
        return len(self.states)

    def take(self, rows: Array) -> Samples:
        """The rows with these rising indices."""
        linked = self.linked[rows] & np.r_[np.diff(rows) == 1, False]
        episodes, sources = self.episodes[rows], self.sources[rows]
        return Samples(self.states[rows], self.actions[rows], episodes, linked, sources)

    def split(self, linked: Array, ends: Array | None = None) -> Samples:
        """With these links, in episodes that end at the flagged rows, or else at each gap."""
        ends = ~linked if ends is None else ends
        return dataclasses.replace(self, episodes=np.cumsum(np.r_[0, ends[:-1]]), linked=linked)

    @property
    def sources(self) -> Array:
        """For each row, the number of its episode as the caller gave it."""
        return self.episodes if self.given_in is None else self.given_in

    def runs(self) -> tuple[Array, Array]:
        """The first row and the length of each unbroken run of steps."""
        starts = np.flatnonzero(np.r_[True, ~self.linked[:-1]])
        return starts, np.diff(starts, append=len(self))

    @property
    def typical_run(self) -> int:
        """The length of the run in which the median step lies."""
        lengths = self.runs()[1]
        return int(np.median(np.repeat(lengths, lengths)))

    def precedents(self, later: Samples) -> Array:
        """For each of those, the action in about the nearest other state of an earlier episode.

        NaN where there is none nearby. What came earlier is independent of a later action's noise.
        """
        spread = self.states.std(axis=0) + TINY
        tree, neighbours = spatial.KDTree(self.states / spread), range(1, NEIGHBOURS + 1)
        distances, rows = tree.query(later.states / spread, neighbours, eps=0.5)
        rows = np.minimum(rows, len(self) - 1)  # It pads with the number of rows.
        usable = (distances > 0) & (distances < np.inf)
        usable &= self.episodes[rows] < later.episodes[:, None]
        nearest = rows[np.arange(len(rows)), usable.argmax(axis=1)]
        return np.where(usable.any(axis=1)[:, None], self.actions[nearest], np.nan)

    def reach_goal(self, model: Model) -> bool:
        """Whether terminal states are what the expert is after, and not failures."""
        return bool(self.arrivals(model).mean() > 1 / 2)

    def arrivals(self, model: Model) -> Array:
        """Whether each run ends in a terminal state that is no mishap.

        A model that only goes forward cannot say. Then those do that are shorter than its time
        limit, unless they were all cut to one length.
        """
        if not model.starts_anywhere:
            lengths = self.runs()[1]
            uncut = np.ptp(lengths) > 0 or (len(lengths) == 1 and model.terminates)
            return uncut & (lengths < (model.traits.time_limit or np.inf))
        return self._ended(model) & ~self.mishaps(model)

    def may_have_ended(self, model: Model) -> Array:
        """Like `arrivals`, but a finite system's last step is a matter of chance, and may."""
        return self.arrivals(model) | (model.terminates and model.traits.finite is not None)

    def mishaps(self, model: Model) -> Array:
        """Whether each run ends in a terminal state that the expert was putting off.

        So it was if its actions, in a random order, end most episodes far sooner.
        """
        if not (ended := self._ended(model)).any():
            return ended
        rng, (starts, lengths) = np.random.default_rng(0), self.runs()
        x, over = self.states[rng.choice(starts, BASELINES)], np.zeros(BASELINES, bool)
        for _ in range(int(np.median(lengths[ended]) / FAR_SOONER)):
            with np.errstate(all="ignore"):
                following = model.sample(x, rng.choice(self.actions, BASELINES), rng)
            x = np.where((over := over | model.is_terminal(following))[:, None], x, following)
        return ended & (over.mean() > 1 / 2)

    def _ended(self, model: Model) -> Array:
        last = ~self.linked
        if not (model.terminates and model.starts_anywhere):
            return np.zeros(last.sum(), bool)
        return model.is_terminal(model.step(self.states[last], self.actions[last]))


def to_samples(demonstrations: Steps, model: Model) -> tuple[Samples, list[str]]:
    """The samples, with a sentence on each thing that was mended."""
    states, actions = to_states(demonstrations.observations, model), demonstrations.actions
    if actions.shape[1] != model.n_actions:
        raise InputError(
            f"The actions have shape {actions.shape}, but the model has {model.n_actions}: "
            f"{listed(model.action_names)}. Pass a column for each, or the model of this data."
        )
    notes = list(demonstrations.notes)
    clipped = np.clip(actions, model.action_low, model.action_high)
    if count := (np.abs(actions - clipped) > FLOAT32_VALUE * np.abs(clipped)).any(axis=1).sum():
        notes.append(f"{count} of {len(actions)} actions lay outside the bounds and were clipped.")
    lengths = demonstrations.episode_lengths
    episodes = episode_numbers(lengths)
    linked = np.r_[np.diff(episodes) == 0, False]
    # Unmarked rows may be successive too, and a prediction is taken only where they are.
    states = restore_runs(model, states, clipped, linked | (lengths.max() == 1))
    return Samples(states, clipped, episodes, linked, episodes), notes


def to_states(observations: Observations, model: Model) -> Array:
    """Observations go through the model's map, unless their width shows that they are states."""
    finite, is_keyed = model.traits.finite, isinstance(observations, Mapping)
    if finite is not None and not (is_keyed and parts_of(model.observation_space)):
        return _indices(observations, finite)
    if holds_states(observations, model):
        return model.wrap(observations)
    expected = getattr(model.observation_space, "shape", None)
    if expected and not isinstance(observations, Mapping):
        if math.prod(observations.shape[1:]) != (width := math.prod(expected)):
            raise InputError(
                f"The observations have shape {observations.shape}, but the model observes "
                f"{width} numbers a step. Pass (steps, {width}), or the model of this data."
            )
        observations = observations.reshape(-1, *expected)
    try:
        states = model.to_state(observations)
    except (KeyError, IndexError) as error:
        raise InputError(
            f"The model's to_state failed on these observations ({error!r}). Pass those it expects."
        ) from error
    if states.ndim != 2 or states.shape[1] != model.n_states:
        raise InputError(
            f"to_state gave shape {states.shape} and not (steps, {model.n_states}). Make it work "
            "on a batch, with the coordinates on the last axis."
        )
    return states


def following_states(steps: Steps, states: Array, model: Model) -> Array:
    """The state after each of the steps' `states`, with NaN where that is unknown."""
    following, finals = np.roll(states, -1, axis=0), steps.final_observations
    with np.errstate(all="ignore"):
        last = np.nan if finals is None else to_states(finals, model)
    following[np.cumsum(steps.episode_lengths) - 1] = last
    return following


def moves(steps: Steps, model: Model, rows: Array) -> list[Array]:
    """The states in these rows, and those in the rows after them."""
    return [to_states(take_rows(steps.observations, each), model) for each in (rows, rows + 1)]


def _indices(observations: Observations, finite: FiniteSystem) -> Array:
    width = None if isinstance(observations, Mapping) else observations.shape[1]
    if not (width in (1, len(finite.observed)) or (width and finite.marks(observations))):
        raise InputError(
            f"The observations have rows of {widths(observations)}, and the system has "
            f"{finite.n_states} states. Pass the state alone, as an index or a one-hot row."
        )
    return finite.to_state(observations)


def holds_states(observations: Observations, model: Model) -> bool:
    if isinstance(observations, Mapping) or observations.shape[1:] != (model.n_states,):
        return False
    space = model.observation_space
    observes_otherwise = space is not None and math.prod(space.shape or (0,)) != model.n_states
    return model.observes_state or observes_otherwise


def with_previous_actions(samples: Samples, model: Model) -> Samples:
    """Samples of a plain model as one that remembers has them. A step after a gap is left out."""
    if model.plain is None:
        return samples
    if not samples.linked.any():
        raise InputError(
            "prev() needs the action before each step, and these are independent samples. Pass "
            "episodes of successive steps."
        )
    follows = np.r_[False, samples.linked[:-1]]
    previous = np.roll(samples.actions, 1, axis=0) * follows[:, None]
    extended = dataclasses.replace(samples, states=with_previous(model, samples.states, previous))
    return extended.take(np.flatnonzero(follows | np.r_[True, np.diff(samples.episodes) != 0]))
