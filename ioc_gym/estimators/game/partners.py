"""Compare a rival with the expert on a task of the same difficulty, step by step.

Against the expert's mean, a rival whose goal happens to be near would win by doing nothing, and so
would any that has arrived. The cost update would then charge for resting at the goal.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import spatial

from ioc_gym._runtime import TINY, Array
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.problem.trajectory import Trajectory


class Partners:
    """A rival's episode is paired with the demonstrated step whose `distances` are most like those
    at its start. From there the two go on together, and the expert waits in its last step."""

    def __init__(self, samples: Samples, distances: list[Callable[[Array, Array], Array]]) -> None:
        self._samples, self._measures = samples, distances
        shown = self._distances(samples.states, samples.actions)
        self._sizes = shown.std(axis=0) + TINY
        self._tree = spatial.KDTree(shown / self._sizes)
        # For each copy: the expert's row beside its latest step, and where that step led.
        self._rows, self._reached = np.zeros(1, int), np.full(1, np.nan)

    def of(self, steps: Trajectory) -> tuple[Array, Array]:
        """The expert's states and actions beside the next steps of some copies.

        A start is none of a rival's doing, so it stands beside itself.
        """
        samples, rows = self._samples, np.zeros(steps.over.shape, int)
        before = np.stack(np.broadcast_arrays(self._reached, *steps.following[:-1]))
        restarted = (steps.states != before).any(axis=-1)
        firsts = self._distances(steps.states[restarted], steps.actions[restarted])
        rows[restarted] = self._tree.query(firsts / self._sizes)[1]
        for t in range(len(rows)):
            later = self._rows + samples.linked[self._rows]
            self._rows = rows[t] = np.where(restarted[t], rows[t], later)
        self._reached = steps.following[-1]
        states = np.where(restarted[..., None], steps.states, samples.states[rows])
        return states, samples.actions[rows]

    def _distances(self, states: Array, actions: Array) -> Array:
        return np.stack([measure(states, actions) for measure in self._measures], axis=-1)
