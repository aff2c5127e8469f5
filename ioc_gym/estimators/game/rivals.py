"""Everything that the players have done, and what the expert did, as stretches of steps.

An episode that ends stays ended for as long as a player looks ahead. A last column is -1 while an
episode runs, so that its weight is the bonus for staying alive. The time after an ending has no
features.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.sampling.optimiser import STEPS
from ioc_gym.control.sampling.reference import FORESIGHT
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.estimators.game.curves import Curve
from ioc_gym.estimators.game.partners import Partners
from ioc_gym.estimators.game.players import WATCHED
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import SANE

STRETCH = 2  # horizons; a shorter one could beat the expert by luck, or by half a stride
MOST_RIVALS, MOST_SHOWN = 6000, 600  # stretches in a refit: the rivals', and the expert's


class Stretches:
    """Stretches are rows of mean features, and go on from one episode into the next.

    Attributes:
        rounds, length: a stretch in an optimiser's rounds, and in steps.
        expert: the mean of the demonstrated stretches.
    """

    def __init__(
        self, template: Cost, samples: Samples, horizon: int, distances: Sequence[Curve] = ()
    ) -> None:
        """The `distances` between related points say how hard an episode is."""
        self.template, self.stay = template, FORESIGHT * horizon
        self.rounds = -(-STRETCH * horizon // STEPS)
        self.length = self.rounds * STEPS
        self.expert = self._demonstrated(samples).mean(axis=0)
        self._partners = Partners(samples, distances) if distances else None
        self._differences: list[Array] = []
        self._pending: list[Trajectory] = []

    def add(self, steps: Trajectory) -> None:
        """Keep a sample of a round."""
        self._pending.append(steps.of_copies(slice(WATCHED)))
        if len(self._pending) == self.rounds:
            whole = Trajectory.joined(self._pending)
            means = self._means(whole.states, whole.actions, whole.ended)
            self._differences.append(means - self._beside(whole))
            self._pending = []

    @property
    def differences(self) -> Array:
        """Each rival's stretch less the expert's."""
        rows = np.concatenate(self._differences)
        kept = np.linspace(0, len(rows) - 1, min(len(rows), MOST_RIVALS)).astype(int)
        return rows[kept]

    def running_share(self, ending_rate: Array) -> Array:
        """The share of the time that is not spent ended, if this share of the steps end."""
        return 1 / (1 + self.stay * ending_rate)

    def _beside(self, steps: Trajectory) -> Array:
        """The expert's stretches with which these are compared."""
        if self._partners is None:
            return self.expert
        return self._means(*self._partners.of(steps), np.zeros_like(steps.ended))

    def _demonstrated(self, samples: Samples) -> Array:
        length = self.length
        count = min(-(-len(samples) // length), MOST_SHOWN)
        firsts = np.linspace(0, len(samples), count, endpoint=False).astype(int)
        rows = (firsts + np.arange(length)[:, None]) % len(samples)
        return self._means(samples.states[rows], samples.actions[rows], np.zeros_like(rows, bool))

    def _means(self, states: Array, actions: Array, ended: Array) -> Array:
        """From arrays that are indexed (step, stretch, ...)."""
        with np.errstate(all="ignore"):
            values = self.template.features(states, actions).mean(axis=0)
        values = np.nan_to_num(values, nan=SANE, posinf=SANE, neginf=-SANE)
        running = self.running_share(ended.mean(axis=0))
        return np.c_[values, -np.ones(len(values))] * running[:, None]
