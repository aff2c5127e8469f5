"""What a sampling controller has learnt: how to act, how good states are, and what to aim for."""

from __future__ import annotations

import dataclasses
from functools import partial

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.sampling.cloning_data import CloningData
from ioc_gym.control.sampling.network import HIDDEN, Network, Slope, Training, excess
from ioc_gym.control.sampling.reference import JITTER, Reference
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model
from ioc_gym.problem.model_vector import vector_from
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import rollout

CLONE_STEPS, CLONE_RATE = 3000, 3e-3
CLUMSY_LOSS = 2.0  # of a step: one unit of the cost, and one of the distance
WORST_LOSS = 8.0  # of a step, and what each costs after a fall; at half of it, speed tempts falls


@dataclasses.dataclass(frozen=True)
class ActorCritic:
    """The controller minimises a *loss*: the cost, plus the distance from the expert's reference.

    A plan of a second or so cannot see a fall coming, and a cost need not say how to walk. The
    distance supplies both. It belongs to the controller alone, and is never part of the reward.

    Attributes:
        actor: from inputs to actions, in spreads about their mean.
        critic: from inputs to the mean loss of the steps to come.
        cost_unit, distance_unit: by how much each exceeds the expert's in a clumsy rollout.
    """

    reference: Reference
    actor: Network
    critic: Network
    cost_unit: float = 1.0
    distance_unit: float = 1.0

    @classmethod
    def cloned(
        cls,
        model: Model,
        reference: Reference,
        rng: np.random.Generator,
        blur: float = 0.0,
        length: float = 1.0,
    ) -> ActorCritic:
        """A clone of the expert, which alone is often useless, and a critic that knows nothing.

        `length` is a factor on its training.
        """
        cloning_data = CloningData.of(model, reference, blur, JITTER)
        actor = Network.random((reference.width, *HIDDEN, cloning_data.outputs.shape[1]), rng)

        def lesson(rows: Array) -> tuple[Array, Slope]:
            inputs, wanted = cloning_data.take(rows, rng)
            return inputs, partial(excess, wanted)

        training = Training(int(length * CLONE_STEPS), CLONE_RATE)
        training.fit(actor, len(reference.states), lesson, rng)
        return cls(reference, actor, Network.random((reference.width, *HIDDEN, 1), rng))

    def copy(self) -> ActorCritic:
        """With networks of its own."""
        return dataclasses.replace(self, actor=self.actor.copy(), critic=self.critic.copy())

    def act(self, model: Model, states: Array, nudges: Array | float = 0.0) -> Array:
        """The actor's actions, moved by `nudges` spreads."""
        return self.reference.actions_for(model, self.actor(self.reference.inputs(states)) + nudges)

    def roll_out(self, model: Model, starts: Array, nudges: Array) -> Trajectory:
        """Follow the actor in closed loop, with nudges indexed (step, rollout, action)."""
        each = iter(nudges)
        vector = vector_from(model, starts)
        return rollout(vector, lambda states: self.act(model, states, next(each)), len(nudges))


class Loss:
    """An actor-critic's loss under a cost. The expert's is about 0."""

    def __init__(self, actor_critic: ActorCritic, cost: Cost) -> None:
        self.actor_critic, self.cost, reference = actor_critic, cost, actor_critic.reference
        self.usual_cost = self.raw_cost(reference.states, reference.actions).mean()
        self.discount = reference.discount
        # Nothing costs anything after an ending, unless the cost has found it to be the worst.
        rest = float(self._squashed(-self.usual_cost / actor_critic.cost_unit))
        self._after_ending = rest if cost.alive_bonus is None else WORST_LOSS

    def raw_cost(self, states: Array, actions: Array) -> Array:
        """Without the bonus for staying alive, since falls are priced here."""
        with np.errstate(all="ignore"):
            return self.cost.features.weighted_sum(self.cost.vector, states, actions)

    def __call__(self, states: Array, actions: Array, next_inputs: Array) -> Array:
        cost = (self.raw_cost(states, actions) - self.usual_cost) / self.actor_critic.cost_unit
        distance = self.actor_critic.reference.distance(next_inputs)
        losses = np.nan_to_num(cost, nan=np.inf) + distance / self.actor_critic.distance_unit
        return self._squashed(losses)

    def ahead(self, estimates: Array, losses: Array, ended: Array, failed: Array) -> Array:
        """The mean loss after steps with these `losses`, given the critic's estimates there."""
        after: Array | float = self._after_ending
        if (ending := self.cost.ending) is not None:
            after = losses + ending.level / self.actor_critic.cost_unit
        unless_failed = np.minimum(np.where(ended, after, estimates), WORST_LOSS)
        return np.where(failed, WORST_LOSS, unless_failed)

    def of_steps(self, rollouts: Trajectory) -> Array:
        """Of each step of each rollout, and in a last row the mean of all that follow."""
        inputs = self.actor_critic.reference.inputs(rollouts.following)
        taken = self(rollouts.states, rollouts.actions, inputs)
        last = np.take_along_axis(taken, rollouts.lengths[None] - 1, 0)[0]
        estimates = self.actor_critic.critic(inputs[-1])[..., 0]
        ahead = self.ahead(estimates, last, rollouts.arrivals, rollouts.failures)
        return np.vstack([np.where(rollouts.running, taken, ahead), ahead])

    def of_rollouts(self, rollouts: Trajectory) -> Array:
        """The discounted mean, over each rollout and all that follows it."""
        losses = self.of_steps(rollouts)
        remaining = self.discount ** np.arange(len(losses))
        return -np.diff(remaining, append=0) @ losses

    def _squashed(self, losses: Array) -> Array:
        """Bent so as to stay below the loss of a fall, which is then never the lesser evil."""
        knee = WORST_LOSS / 2
        return np.where(losses > knee, WORST_LOSS - knee**2 / np.maximum(losses, knee), losses)
