"""The table of a finite environment that does not publish one, from counts of its steps."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ioc_gym._runtime import progress
from ioc_gym.models.envs.twin import fresh
from ioc_gym.models.envs.walk import globally_seeded, restart
from ioc_gym.models.finite import stochastic
from ioc_gym.problem.finite import FiniteSystem

BLOCK, MOST_BLOCKS = 2000, 100  # steps between looks at the counts
SURE, BY_CHANCE = 8, 400  # tries of each action in each state: if all had one outcome, and if not
LONGEST = 500  # steps of an episode, so that no trap keeps the walk


class Census:
    """A walk that always takes the action tried least where it is, and so covers a graph soon."""

    def __init__(self, env: Any) -> None:
        self._env, seen, done = fresh(env), env.observation_space, env.action_space
        self._first, self._first_action = int(seen.start), int(done.start)
        self.tries = np.zeros((done.n, seen.n), int)
        self._moves = collections.Counter[tuple[int, int]]()  # by the kernel's row and column
        self._starts, self._arrivals, self._endings = np.zeros((3, seen.n))
        self._rng = np.random.default_rng(0)
        with globally_seeded(0):
            steps = self._walk()
            for _ in progress(range(MOST_BLOCKS), "Counting steps"):
                collections.deque(itertools.islice(steps, BLOCK), maxlen=0)
                if self.fewest_tries >= (SURE if self.is_certain else BY_CHANCE):
                    break

    @property
    def is_certain(self) -> bool:
        return len(self._moves) == np.count_nonzero(self.tries)

    @property
    def fewest_tries(self) -> int:
        """Of an action, in any state that was reached and does not end the episode."""
        going = (self._starts > 0) | (self._arrivals > self._endings)
        return int(self.tries[:, going].min())

    def system(self) -> FiniteSystem:
        """An action that was never tried stays put. A state ends if every arrival there did."""
        count, untried = len(self._starts), np.flatnonzero(self.tries.ravel() == 0).tolist()
        moves = self._moves + collections.Counter((row, row % count) for row in untried)
        rows, columns = np.transpose(list(moves))
        odds = np.array(list(moves.values())) / np.maximum(self.tries.ravel()[rows], 1)
        kernel = sparse.csr_array((odds, (rows, columns)), (self.tries.size, count))
        terminal = (self._endings > 0) & (self._endings == self._arrivals)
        start = self._starts / self._starts.sum()
        return FiniteSystem(stochastic(kernel, terminal), terminal, start=start)

    def _walk(self) -> Iterator[None]:
        for seed in itertools.count():
            state = int(restart(self._env, seed)) - self._first
            self._starts[state] += 1
            for _ in range(LONGEST):
                tries = self.tries[:, state]
                action = int(np.argmin(tries + self._rng.random(len(tries))))
                seen, _, ended, truncated, _ = self._env.step(action + self._first_action)
                row, state = action * len(self._starts) + state, int(seen) - self._first
                tries[action] += 1
                self._moves[row, state] += 1
                self._arrivals[state] += 1
                self._endings[state] += bool(ended)
                yield
                if ended or truncated:
                    break
