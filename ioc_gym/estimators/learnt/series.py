"""Exogenous states follow their recorded paths.

No fitted law would keep a switch at 0 or 1, a clock on its circle and a forecast true to what then
comes. A replay does, and where paths meet in the very same values it may go on along any of them.
"""

from __future__ import annotations

import numpy as np
from scipy import spatial

from ioc_gym._runtime import Array
from ioc_gym.estimators.learnt.kernel import spread_of

SAME = 1e-9  # spreads


class Series:
    """From the rows of episodes laid end to end, with the `following` row of each.

    `over` marks each episode's last step. What follows it goes on as the nearest row does that
    lies in the first half of an episode.
    """

    def __init__(self, values: Array, following: Array, over: Array) -> None:
        self._mean, self._spread = values.mean(axis=0), spread_of(values)
        self._direction = np.random.default_rng(0).normal(size=values.shape[1]) / self._spread
        episodes = np.split(np.arange(len(over)), np.flatnonzero(over[:-1]) + 1)
        early = np.concatenate([rows[: (len(rows) + 1) // 2] for rows in episodes])
        self._early, self._onward = spatial.KDTree(values[early] / self._spread), following[early]
        ends = following[~np.isin(self._key(following), self._key(values))]
        keys = self._key(np.vstack([values, ends]))
        order = np.argsort(keys, kind="stable")
        self._keys = keys[order]
        self._following = np.vstack([following, self._nearest(ends)])[order]

    def __call__(self, values: Array, luck: Array) -> Array:
        """The rows that follow these. `luck` is uniform from 0 to 1, and picks among the paths."""
        keys = self._key(values)
        first, last = (np.searchsorted(self._keys, keys + side * SAME) for side in (-1, 1))
        picks = np.minimum(first + (luck * (last - first)).astype(int), last - 1)
        following = self._following[picks]
        if (unknown := (first == last) & np.isfinite(keys)).any():
            following[unknown] = self._nearest(values[unknown])
        return following

    def _key(self, values: Array) -> Array:
        """A number by which equal rows are found, far sooner than a tree would find them."""
        return np.asarray(((values - self._mean) * self._direction).sum(axis=-1))

    def _nearest(self, values: Array) -> Array:
        return np.asarray(self._onward[self._early.query(values / self._spread)[1]])
