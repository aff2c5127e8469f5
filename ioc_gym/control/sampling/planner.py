"""Model predictive control by sampling: try smooth changes to the actor, and keep the best."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array, one_blas_thread
from ioc_gym.control.sampling.actor_critic import ActorCritic, Loss
from ioc_gym.control.sampling.optimiser import sampling_price
from ioc_gym.control.sampling.reference import Reference
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model

KNOTS = 4  # intervals of a plan, over each of which a change is linear; a plan is followed for one
SMALLEST_NUDGE, LARGEST_NUDGE = 0.03, 0.8  # in spreads of the actions
FEWEST_CANDIDATES, MOST_CANDIDATES = 8, 24
# Model evaluations for each second on the system's clock: under half of what two cores can do.
PRICE_PER_SECOND = 3e7
LONGEST_STEP = 0.012  # seconds; a slower clock buys no more search, so that testing stays quick
CAUTION = 1.5  # the loss of a nudge of one spread; bolder plans mostly exploit the critic's errors
# A gait is spoilt by boldness, but closing a distance takes more precision than an actor has.
FREE_CAUTION, FREE_PASSES = 0.03, 4
RESET = 1.0  # spreads; a state this far from the predicted one is of another episode


def candidates(model: Model) -> int:
    """As many as keep the controller ahead of the system's clock, if it has one."""
    seconds = min(model.traits.dt or LONGEST_STEP, LONGEST_STEP)
    affordable = PRICE_PER_SECOND * seconds / (KNOTS * sampling_price(model))
    return int(np.clip(affordable, FEWEST_CANDIDATES, MOST_CANDIDATES))


def passes(reference: Reference) -> int:
    """How often a plan is searched round."""
    return 1 if reference.binding else FREE_PASSES


def smooth_nudges(
    steps: int, sizes: Array, actions: int, spacing: float, rng: np.random.Generator
) -> Array:
    """Piecewise linear noise, indexed (step, rollout, action), with a size for each rollout."""
    knots = np.arange(int(steps / spacing) + 2)
    hats = np.maximum(1 - np.abs(np.arange(steps)[:, None] / spacing - knots), 0)
    heights = sizes[:, None] * rng.normal(size=(len(knots), len(sizes), actions))
    return np.tensordot(hats, heights, 1)


class SamplingPlanner:
    """Follows a plan for a quarter of its horizon, and then plans again round what is left of it.

    Callers do not say when an episode restarts, so a row that is far from its predicted state is
    planned afresh.
    """

    def __init__(self, actor_critic: ActorCritic, cost: Cost) -> None:
        self.actor_critic, self.model = actor_critic, cost.model
        self.loss, self._rng = Loss(actor_critic, cost), np.random.default_rng(0)
        self._forget(0)

    def _forget(self, count: int) -> None:
        """Each row has what is left of its plan, the states that this predicts, and its age."""
        horizon = self.actor_critic.reference.horizon
        self._nudges: Array = np.zeros((horizon, count, self.model.actions.width))
        self._expected: Array = np.zeros((horizon + 1, count, self.model.n_states))
        self._ages: Array = np.full(count, horizon)

    def __call__(self, states: Array) -> Array:
        reference = self.actor_critic.reference
        if len(states) != len(self._ages):
            self._forget(len(states))
        gaps = reference.inputs(states) - reference.inputs(self._expected[0])
        fresh = np.square(gaps).mean(axis=1) > RESET**2
        self._nudges[:, fresh] = 0
        if len(rows := np.flatnonzero(fresh | (self._ages * KNOTS >= reference.horizon))):
            with one_blas_thread():
                for _ in range(passes(reference)):
                    self._plan(rows, states[rows])
        actions = self.actor_critic.act(self.model, states, self._nudges[0])
        self._nudges = np.concatenate([self._nudges[1:], 0 * self._nudges[:1]])
        self._expected, self._ages = np.roll(self._expected, -1, axis=0), self._ages + 1
        return actions

    def _plan(self, rows: Array, states: Array) -> None:
        """Half of the candidates vary the last plan, and half the actor's own actions."""
        horizon, count = self.actor_critic.reference.horizon, candidates(self.model)
        sizes = np.r_[0, 0, np.geomspace(SMALLEST_NUDGE, LARGEST_NUDGE, count - 2)]
        sizes, width = np.tile(sizes, len(rows)), self.model.actions.width
        nudges = smooth_nudges(horizon, sizes, width, horizon / KNOTS, self._rng)
        nudges.reshape(horizon, len(rows), count, -1)[:, :, ::2] += self._nudges[:, rows, None]
        rollouts = self.actor_critic.roll_out(self.model, states.repeat(count, axis=0), nudges)
        caution = CAUTION if self.actor_critic.reference.binding else FREE_CAUTION
        losses = self.loss.of_rollouts(rollouts) + caution * np.square(nudges).mean(axis=(0, 2))
        best = losses.reshape(-1, count).argmin(axis=1) + count * np.arange(len(rows))
        self._nudges[:, rows], self._expected[:, rows] = nudges[:, best], rollouts.path[:, best]
        self._ages[rows] = 0
