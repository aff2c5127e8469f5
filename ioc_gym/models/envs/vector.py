"""Copies of an environment as a `Vector`."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.models.envs.workers import Copies, Workers
from ioc_gym.problem.vector import Vector


class EnvVector(Vector):
    """A copy for each seed, newly reset. An ending after `term` steps is a time limit."""

    def __init__(
        self, copies: Copies | Workers, seeds: Array, restarts: bool, term: int | None = None
    ) -> None:
        self.copies, self._term, self._rows = copies, term, np.arange(len(seeds))
        super().__init__(copies.reset(self._rows, seeds)[0], restarts)

    def _move(self, rows: Array | slice, actions: Array) -> tuple[Array, Array, Array, Array]:
        following, ended, truncated = self.copies.step(self._rows[rows], actions)
        early = self.ages[rows] != self._term
        return following, ended & early, np.zeros_like(ended), ended | truncated

    def _restart(self, rows: Array) -> Array:
        return self.copies.reset(rows)[0]
