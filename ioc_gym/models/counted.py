"""The table of a finite environment that does not publish one, from counts of its steps."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ioc_gym._runtime import Array
from ioc_gym._runtime.budget import paced
from ioc_gym.errors import InputError
from ioc_gym.models.envs.copying import fresh
from ioc_gym.models.envs.walk import globally_seeded, restart
from ioc_gym.models.finite import stochastic
from ioc_gym.models.rows import Rows
from ioc_gym.problem.finite import FiniteSystem

BLOCK, FIRST_STEPS, MOST_STEPS = 2000, 6000, 194_000  # between looks; at first; and then
SURE, BY_CHANCE = 8, 400  # tries of each action in each state: if all had one outcome, and if not
LONGEST = 500  # steps of an episode, so that no trap keeps the walk


class Move(NamedTuple):
    """`row` is the kernel's. `ending` is the episode's length if this ended it, and else 0."""

    row: int
    state: int
    ending: int


class Census:
    """A walk that always takes the action tried least where it is, and so covers a graph soon.

    Its states are the `combinations` of the labels that the environment observes.
    It begins with a few steps, which show whether episodes end.
    """

    def __init__(self, env: Any) -> None:
        self._env, self._rows = fresh(env), Rows(env.observation_space)
        self.combinations, self._rng = self._rows.combinations, np.random.default_rng(0)
        rows = map(tuple, self.combinations.all.tolist())
        self._indices = {row: index for index, row in enumerate(rows)}
        self.tries = np.zeros((env.action_space.n, len(self.combinations)), int)
        self._moves, self._oldest = collections.Counter[Move](), 0
        self._starts, self._steps = np.zeros(len(self.combinations)), self._walk()
        self.count(FIRST_STEPS)

    def count(self, most: int = MOST_STEPS) -> None:
        """Take so many more steps, or fewer if the table is known by then."""
        ticks = paced(0 if self._is_known else most, "Counting steps")
        with globally_seeded(0):
            for step, _ in zip(ticks, self._steps, strict=False):
                if (step + 1) % BLOCK == 0 and self._is_known:
                    break

    @property
    def _is_known(self) -> bool:
        return bool(self._moves) and self.fewest_tries >= (SURE if self.is_certain else BY_CHANCE)

    @property
    def is_certain(self) -> bool:
        return len({move[:2] for move in self._moves}) == np.count_nonzero(self.tries)

    @property
    def fewest_tries(self) -> int:
        """Of an action, in any state that was reached and does not end the episode."""
        return int(self.tries[:, self._going].min())

    @property
    def ends(self) -> bool:
        """Whether any episode ended but for lack of time."""
        return any(ended for _, _, ended in self._outcomes())

    def system(self) -> FiniteSystem:
        """An action that was never tried stays put. A state ends if no episode went on there.

        Endings elsewhere, as by an action that stops, lead to one more state, which is never seen.
        """
        seen, going, outcomes = len(self.combinations), self._going, self._outcomes()
        unseen = any(ended and going[state] for _, state, ended in outcomes)
        count, moves = seen + unseen, collections.Counter[tuple[int, int]]()
        terminal, tries = np.arange(count) == seen, np.pad(self.tries, [(0, 0), (0, count - seen)])
        for (row, state, ended), times in outcomes.items():
            terminal[state] |= ended and not going[state]
            moves[row + row // seen * unseen, seen if ended and going[state] else state] += times
        moves.update((row, row % count) for row in np.flatnonzero(tries.ravel() == 0).tolist())
        rows, columns = np.transpose(list(moves))
        odds = np.array(list(moves.values())) / np.maximum(tries.ravel()[rows], 1)
        kernel = sparse.csr_array((odds, (rows, columns)), (tries.size, count))
        start = np.pad(self._starts, (0, count - seen)) / self._starts.sum()
        return FiniteSystem(stochastic(kernel, terminal), terminal, start=start, ends_unseen=unseen)

    @property
    def _going(self) -> Array:
        going = self._starts > 0
        going[[move.state for move in self._moves if not move.ending]] = True
        return going

    def _outcomes(self) -> collections.Counter[tuple[int, int, bool]]:
        """The moves, with whether each was an ending and no time limit.

        The last step that any episode reached is one, if most of its moves go on at other times.
        """
        last = [move for move in self._moves.elements() if move.ending == self._oldest]
        is_limit = sum(move._replace(ending=0) in self._moves for move in last) > len(last) / 2
        outcomes = collections.Counter[tuple[int, int, bool]]()
        for (row, state, ending), times in self._moves.items():
            outcomes[row, state, ending not in (0, is_limit * self._oldest)] += times
        return outcomes

    def _index(self, observation: Any) -> int:
        if (index := self._indices.get(tuple(self._rows.row(observation).tolist()))) is None:
            raise InputError(f"The environment observed {observation}. Widen {self._rows.space}.")
        return index

    def _walk(self) -> Iterator[None]:
        first_action = int(self._env.action_space.start)
        for seed in itertools.count():
            state = self._index(restart(self._env, seed))
            self._starts[state] += 1
            for age in range(1, LONGEST + 1):
                tries = self.tries[:, state]
                action = int(np.argmin(tries + self._rng.random(len(tries))))
                seen, _, ended, truncated, _ = self._env.step(action + first_action)
                row, state = action * len(self._starts) + state, self._index(seen)
                tries[action] += 1
                self._moves[Move(row, state, age * bool(ended))] += 1
                self._oldest = max(self._oldest, age)
                yield
                if ended or truncated:
                    break
