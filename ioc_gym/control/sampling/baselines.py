"""The two policies that know nothing, and the scale on which a third one begins to learn."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym.control.sampling.reference import Reference
from ioc_gym.control.sampling.scale import Scale
from ioc_gym.problem.model import Model, may_run_away
from ioc_gym.problem.spaces import Amounts, Labels
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import Policy

ZOOM = 4  # the most by which a beginner's scale magnifies the spread of flailing


@dataclasses.dataclass(frozen=True)
class Baselines:
    """They have the `actions` that are within reach of the expert's."""

    actions: Amounts | Labels
    rng: np.random.Generator

    def policies(self, count: int) -> tuple[Policy, Policy]:
        """Doing nothing, and flailing at random, in so many copies."""
        held = self.actions.idle(count, self.rng)
        return (lambda _: held), (lambda _: self.actions.draw(count, self.rng))

    def scale(self, model: Model, reference: Reference, wild: Trajectory) -> Scale:
        """Its middle is between the expert and some steps of flailing, and it spans that gap.

        An untrained network tends to hold its inputs at zero, so the expert's own middle would
        give the task away. Flailing's whole spread would leave a learner too coarse for it, and
        is needed only to keep a runaway in sight.
        """
        wild = wild.at(self.rng.integers(len(wild.states), size=len(reference.states)))
        states = np.vstack([reference.states, wild.states])
        actions = np.vstack([reference.actions, wild.actions])
        hidden, pairs = np.isinf(reference.spread), reference.offsets[:, :2]
        scale = Scale.around(model, states, actions, hidden, pairs)
        if may_run_away(model):
            return scale.spanning(self.actions)
        spread, n = np.maximum(reference.spread, scale.spread / ZOOM), model.n_states
        gap = abs(model.difference(scale.mean[:n], reference.mean[:n]))
        spread[:n] = np.maximum(spread[:n], gap)
        return dataclasses.replace(scale, spread=spread).spanning(self.actions)
