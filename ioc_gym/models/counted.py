"""The table of a finite environment that does not publish one, from counts of its steps."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import itertools
import math
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from scipy import sparse

from ioc_gym._runtime import Array
from ioc_gym._runtime.budget import paced
from ioc_gym.errors import InputError, ModelWarning
from ioc_gym.models.envs.copying import fresh
from ioc_gym.models.envs.walk import globally_seeded, restart
from ioc_gym.models.finite import finite_model, stochastic
from ioc_gym.models.rows import Rows
from ioc_gym.models.tabular_env import coordinates_of
from ioc_gym.problem.finite import FiniteSystem
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import Labels, flatten, leaves_of, unflatten
from ioc_gym.problem.traits import identifiers

BLOCK, FIRST_STEPS, MOST_STEPS = 2000, 6000, 194_000  # between looks; at first; and then
SURE, BY_CHANCE = 8, 400  # tries of each action in each state: if all had one outcome, and if not
LONGEST = 500  # steps of an episode, so that no trap keeps the walk
MOST_PAIRS = 20_000  # of a state and an action


def counted(env: Any, keywords: Mapping[str, Any]) -> Model | None:
    """A table for an environment that observes an index, or a few labels in episodes that end.

    Any other gets None, since a formula says more about it.
    """
    seen, done = env.observation_space, env.action_space
    labels = Labels.of(spaces.Tuple(leaves_of(seen).values()))  # in the order of `flatten`
    if not (labels and Labels.of(seen) and isinstance(done, spaces.Discrete)):
        return None
    if isinstance(seen, spaces.Discrete):
        system = Census(env, labels).completed()
        if not system.ends_unseen:
            system = dataclasses.replace(system, coordinates=coordinates_of(env, system.n_states))
        return finite_model(system, **{"observation_space": spaces.Discrete(seen.n), **keywords})
    if not (done.start or keywords) and math.prod(labels.counts) * int(done.n) <= MOST_PAIRS:
        with contextlib.suppress(InputError):  # It leaves its own space, which copies do not mind.
            if (census := Census(env, labels)).endings().any():
                return _labelled(census.completed(), seen, labels)
    return None


def _labelled(system: FiniteSystem, space: Any, labels: Labels) -> Model:
    """The model of a system whose states are the combinations of the labels in this space."""
    shown = np.vstack([labels.all, labels.low - 1])[: system.n_states]  # None shows that last row.
    coordinates = dict(zip(identifiers(Rows(space).names), shown.T, strict=True))
    system = dataclasses.replace(system, observations=shown, coordinates=coordinates)
    reading, showing = partial(_state, system, space), partial(_shown, system, space)
    return finite_model(system, observation_space=space, to_state=reading, to_observation=showing)


def _state(system: FiniteSystem, space: Any, observations: Any) -> Array:
    return system.to_state(flatten(space, observations))


def _shown(system: FiniteSystem, space: Any, states: Array) -> Any:
    return unflatten(space, system.to_observation(states))


class Move(NamedTuple):
    action: int
    state: int
    following: int
    ending: int  # the episode's length if this ended it, and else 0


class Census:
    """A walk that always takes the action tried least where it is, and so covers a graph soon.

    Its states are the combinations of the `labels` that the environment observes.
    It begins with a few steps, which show whether episodes end.
    """

    def __init__(self, env: Any, labels: Labels) -> None:
        self._env, self._rows = fresh(env), Rows(env.observation_space)
        self._indices = {tuple(row): index for index, row in enumerate(labels.all.tolist())}
        self._tries = np.zeros((env.action_space.n, len(labels)), int)
        # How often each state was a start, and whether any episode went on from it.
        self._starts, self._going = np.zeros(len(labels)), np.zeros(len(labels), bool)
        self._moves, self._oldest, self._steps = collections.Counter[Move](), 0, self._walk()
        self._count(FIRST_STEPS)

    def endings(self) -> Array:
        """Whether each of the distinct moves was an ending, and no time limit.

        The last step that any episode reached is a limit if most of its moves go on at other times.
        """
        last = [move for move in self._moves.elements() if move.ending == self._oldest]
        is_limit = sum(move._replace(ending=0) in self._moves for move in last) > len(last) / 2
        return np.array([move.ending not in (0, is_limit * self._oldest) for move in self._moves])

    def completed(self) -> FiniteSystem:
        """Take the remaining steps and return the table, with a warning if it is an estimate."""
        self._count(MOST_STEPS)
        if not (fewest := self._fewest_tries()) or not self._is_certain():
            warnings.warn(
                f"{type(self._env).__name__} has no table P, so one was estimated from "
                f"{self._tries.sum():,} steps, with at least {fewest} of each action in each state "
                "that they reached. For an exact one, pass model=Model.from_table(...).",
                ModelWarning,
                stacklevel=6,
            )
        return self._system()

    def _system(self) -> FiniteSystem:
        """An action that was never tried stays put. A state ends if no episode went on there.

        Endings elsewhere, as by an action that stops, lead to one more state, which is never seen.
        """
        (actions, seen), ended = self._tries.shape, self.endings()
        action, state, following, _ = np.transpose(list(self._moves))
        unseen = ended & self._going[following]
        count, following = seen + int(unseen.any()), np.where(unseen, seen, following)
        terminal = np.isin(np.arange(count), following[ended])
        rows, times = action * count + state, np.array(list(self._moves.values()), float)
        kernel = sparse.csr_array((times, (rows, following)), (actions * count, count))
        tries = kernel.sum(axis=1)
        kernel.data /= np.repeat(tries, np.diff(kernel.indptr))
        kernel = stochastic(kernel, terminal, idle=tries == 0)
        start = np.pad(self._starts, (0, count - seen)) / self._starts.sum()
        return FiniteSystem(kernel, terminal, start=start, ends_unseen=count > seen)

    def _count(self, most: int) -> None:
        """Take so many more steps, or fewer if the table is known by then."""
        with globally_seeded(0):
            for step in paced(most, "Counting steps"):
                looks = step % BLOCK == 0 and self._moves
                if looks and self._fewest_tries() >= (SURE if self._is_certain() else BY_CHANCE):
                    break
                next(self._steps)

    def _is_certain(self) -> bool:
        """Whether each action always led from a state to the same one."""
        return len({move[:3] for move in self._moves}) == np.count_nonzero(self._tries)

    def _fewest_tries(self) -> int:
        return int(self._tries[:, self._going].min())

    def _index(self, observation: Any) -> int:
        if (index := self._indices.get(tuple(self._rows.row(observation).tolist()))) is None:
            raise InputError(f"The environment observed {observation}. Widen {self._rows.space}.")
        return index

    def _walk(self) -> Iterator[None]:
        """Pauses after each step."""
        first_action, rng = int(self._env.action_space.start), np.random.default_rng(0)
        for seed in itertools.count():
            state = self._index(restart(self._env, seed))
            self._starts[state] += 1
            self._going[state] = True
            for age in range(1, LONGEST + 1):
                tries = self._tries[:, state]
                action = int((tries + rng.random(len(tries))).argmin())
                seen, _, ended, truncated, _ = self._env.step(action + first_action)
                move = Move(action, state, self._index(seen), age * bool(ended))
                tries[action] += 1
                self._moves[move] += 1
                state, self._oldest = move.following, max(self._oldest, age)
                self._going[state] |= not ended
                yield
                if ended or truncated:
                    break
