"""An actor and a critic that minimise a cost, and follow no demonstrated reference."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import Array, one_blas_thread, progress
from ioc_gym.control.sampling.actor_critic import WORST_LOSS
from ioc_gym.control.sampling.cloning_data import CloningData
from ioc_gym.control.sampling.exploration import exploration_for
from ioc_gym.control.sampling.network import Network
from ioc_gym.control.sampling.optimiser import COPIES, LEARNING_PRICE, STEPS, Optimiser, untrained
from ioc_gym.control.sampling.scale import Scale
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model, may_run_away, step_price
from ioc_gym.problem.model_vector import vector_of
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import RandomCut

FIRST_NOISE, LAST_NOISE = 0.5, 0.1  # of the actions' reach
STIFFNESS = 0.5  # An actor overshoots at first, and would never come back from beyond a bound.
FARTHEST_SIGHT = 0.99  # the largest discount that a critic learns with
FIRST_LENGTH = 0.2  # of an agent's sight; its episodes grow from that until halfway
ADAPTATION = 0.2  # the share of each round in the running level and unit of the cost


@dataclasses.dataclass(frozen=True)
class Agent:
    """The critic gives the mean cost of the steps to come, less `level` and in this `unit`."""

    scale: Scale
    actor: Network
    critic: Network
    level: float = 0.0
    unit: float = 1.0

    @classmethod
    def fresh(cls, model: Model, scale: Scale, rng: np.random.Generator) -> Agent:
        return cls(scale, *untrained(model, scale, rng))

    def act(self, model: Model, states: Array) -> Array:
        return self.scale.actions_for(model, self.actor(self.scale.inputs(states)))

    def value(self, cost: Cost, states: Array) -> Array:
        mean = self.level + self.unit * self.critic(self.scale.inputs(states))[..., 0].astype(float)
        return mean / (1 - min(cost.discount, FARTHEST_SIGHT))


@one_blas_thread()
def trained(
    agent: Agent,
    cost: Cost,
    starts: Array,
    steps: float,
    rng: np.random.Generator,
    cloning_data: CloningData | None = None,
    noise: tuple[float, float] = (FIRST_NOISE, LAST_NOISE),
    length: float = 0,
) -> Agent:
    """A copy of the agent after so many steps of PPO, in episodes from some of `starts`.

    Those last as long as it looks ahead, or for this mean `length` if that is more.
    """
    model, scale = cost.model, agent.scale
    loss = CostAlone(cost, min(cost.discount, FARTHEST_SIGHT))
    sight = 1 / (1 - loss.discount)
    first, last = sight * FIRST_LENGTH, max(sight, length)

    def draw_starts(count: int) -> Array:
        return starts[rng.integers(len(starts), size=count)]

    vector = vector_of(model, draw_starts, COPIES, rng)
    at_random = RandomCut(first, rng, steps / 2 / np.log2(last / first), last)

    def also_out_of_sight(ages: Array) -> Array:
        """Such a runaway teaches nothing, and its costs drown all the others."""
        return at_random(ages) | scale.out_of_sight(vector.states)

    networks = agent.actor.copy(), agent.critic.copy()
    exploration = exploration_for(model, scale, *noise, STIFFNESS)
    cut = also_out_of_sight if may_run_away(model) else at_random
    optimiser = Optimiser(*networks, scale.inputs, exploration, vector, cut, rng, cloning_data)
    optimiser.overlap = step_price(model) > LEARNING_PRICE
    stages = np.linspace(0, 1, int(np.ceil(steps / (COPIES * STEPS))), endpoint=False)
    rounds = optimiser.rounds(progress(stages, "Training an agent"), lambda: loss)
    for played, done in zip(rounds, stages, strict=False):
        if done < 1 / 2:  # After that the critic needs a target that stands still.
            loss.adapt(played, ADAPTATION if done else 1)
    return Agent(scale, *networks, loss.level, loss.unit)


@dataclasses.dataclass
class CostAlone:
    """The objective of an agent that sees only the cost, less a `level` and in this `unit`."""

    cost: Cost
    discount: float
    level: float = 0.0
    unit: float = 1.0

    def adapt(self, played: Trajectory, share: float) -> None:
        """Follow the cost down by the orders of magnitude that learning brings."""
        with np.errstate(all="ignore"):
            costs = self.cost(played.states, played.actions)
        costs = np.r_[costs[np.isfinite(costs)], np.zeros(STEPS * played.ended.sum())]
        self.level += share * (float(costs.mean()) - self.level)
        self.unit += share * ((float(np.abs(costs - self.level).mean()) or self.unit) - self.unit)

    def __call__(self, states: Array, actions: Array, next_inputs: Array | None = None) -> Array:
        with np.errstate(all="ignore"):
            losses = (self.cost(states, actions) - self.level) / self.unit
        return np.nan_to_num(losses, nan=WORST_LOSS, posinf=WORST_LOSS, neginf=-WORST_LOSS)

    def ahead(self, estimates: Array, losses: Array, ended: Array, failed: Array) -> Array:
        ending = self.cost.ending
        after = -self.level / self.unit if ending is None else losses + ending.level / self.unit
        return np.where(failed, WORST_LOSS, np.where(ended, after, estimates))
