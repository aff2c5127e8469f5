"""Everything that the players have done, and what the expert did, as stretches of steps.

An episode that ends stays ended for as long as a player looks ahead. A last column is -1 while an
episode runs, so that its weight is the bonus for staying alive. Falls and goals thus differ only in
who spends time on having ended. If the expert does, it matters how an episode ends, and that time
has the features of the last step. Otherwise it has none.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.sampling.optimiser import STEPS
from ioc_gym.control.sampling.track import FORESIGHT
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.estimators.game.curves import Curve
from ioc_gym.estimators.game.partners import Partners
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import SANE

STRETCH = 2  # horizons; a shorter one could beat the expert by luck, or by half a stride
WATCHED = 8  # of a player's copies. They act calmly, or a steady hand would pass for an aim.
AT_REST = 0.01  # of a state's usual change in a step
MOST_RIVALS, MOST_SHOWN = 6000, 600  # stretches in a refit: the rivals', and the expert's


class Rivals:
    """Stretches are rows of mean features, and go on from one episode into the next.

    Attributes:
        rounds, length: a stretch in an optimiser's rounds, and in steps.
        expert: the mean of the demonstrated stretches.
        lasting: which features go on after an ending.
        shown_endings: whether each demonstrated step ends its episode.
        fidgeters: the differences of the rivals that `add_fidgeters` makes up.
    """

    def __init__(
        self,
        template: Cost,
        samples: Samples,
        horizon: int,
        constant: Array,
        distances: Sequence[Curve] = (),
    ) -> None:
        """`constant` features are those, like the time, which say only that an episode runs.
        The `distances` between related points say how hard an episode is."""
        self.template, self.stay = template, FORESIGHT * horizon
        self.rounds = -(-STRETCH * horizon // STEPS)
        self.length, self.shown_endings = self.rounds * STEPS, np.zeros(len(samples), bool)
        self.shown_endings[~samples.linked] = samples.arrivals(template.model)
        self.lasting = self.shown_endings.any() & ~constant
        self.expert = self._demonstrated(samples).mean(axis=0)
        self.fidgeters = np.empty((0, len(self.expert)))
        # An expert that has ended cannot wait, and its stretches then compare rates of arrival.
        paired = distances and not self.shown_endings.any()
        self._partners = Partners(samples, distances) if paired else None
        self._differences: list[Array] = []
        self._pending: list[Trajectory] = []
        self._steps: list[Array] = []

    def add(self, steps: Trajectory) -> None:
        """Keep a sample of a round."""
        self._pending.append(watched := steps.of_copies(slice(WATCHED)))
        self._steps.append(np.hstack([watched.states[-1], watched.actions[-1]]))
        if len(self._pending) == self.rounds:
            whole = Trajectory.joined(self._pending)
            means = self._means(whole.states, whole.actions, whole.ended)
            self._differences.append(means - self._beside(whole))
            self._pending = []

    def add_trial(self, steps: Trajectory) -> None:
        """Keep the beginning of some episodes, which is repeated if it fills no stretch."""
        times = np.arange(2 * self.length) % len(steps.over)
        for part in times.reshape(-1, STEPS):
            self.add(steps.at(part))

    def add_fidgeters(self, samples: Samples, actions: Array) -> None:
        """If the expert's episodes end once it has come to rest, then rivals that are there too,
        but keep acting. No player finds them soon enough, and an agent would never learn to stop.
        """
        moves = np.abs(np.diff(samples.states, axis=0))
        last = np.flatnonzero(self.shown_endings & np.r_[False, samples.linked[:-1]])
        usual = moves[samples.linked[:-1]].mean(axis=0)
        if len(last) and np.all(np.median(moves[last - 1], axis=0) <= AT_REST * usual):
            x, features = samples.states[last], self.template.features
            changes = features(x, actions[:, None]) - features(x, samples.actions[last])
            self.fidgeters = np.c_[changes.mean(axis=1), np.zeros(len(actions))]

    @property
    def differences(self) -> Array:
        """Each rival's stretch less the expert's."""
        rows = np.concatenate(self._differences)
        kept = np.linspace(0, len(rows) - 1, min(len(rows), MOST_RIVALS)).astype(int)
        return np.vstack([rows[kept], self.fidgeters])

    @property
    def steps(self) -> tuple[Array, Array]:
        """Single states and actions, from all through the game."""
        states, actions = np.hsplit(np.concatenate(self._steps), [self.template.model.n_states])
        return states, actions

    def running_share(self, ending_rate: Array) -> Array:
        """The share of the time that is not spent ended, if this share of the steps end."""
        return 1 / (1 + self.stay * ending_rate)

    def _beside(self, steps: Trajectory) -> Array:
        """The expert's stretches with which these are compared."""
        if self._partners is None:
            return self.expert
        return self._means(*self._partners.of(steps), np.zeros_like(steps.ended))

    def _demonstrated(self, samples: Samples) -> Array:
        length, ended = self.length, self.shown_endings
        count = min(-(-len(samples) // length), MOST_SHOWN)
        firsts = np.linspace(0, len(samples), count, endpoint=False).astype(int)
        rows = (firsts + np.arange(length)[:, None]) % len(samples)
        return self._means(samples.states[rows], samples.actions[rows], ended[rows])

    def _means(self, states: Array, actions: Array, ended: Array) -> Array:
        """From arrays that are indexed (step, stretch, ...)."""
        with np.errstate(all="ignore"):
            values = self.template.features(states, actions)
            weights = 1 + self.stay * ended[..., None] * self.lasting if self.lasting.any() else 1
            values = (values * weights).mean(axis=0)
        values = np.nan_to_num(values, nan=SANE, posinf=SANE, neginf=-SANE)
        running = self.running_share(ended.mean(axis=0))
        return np.c_[values, -np.ones(len(values))] * running[:, None]
