"""The controller's actor-critic, from a clone of the expert to the end of its practice."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ioc_gym.control.sampling.actor_critic import ActorCritic
from ioc_gym.control.sampling.practice import Course, clumsy_rollouts, practise
from ioc_gym.estimators.game.players import Players
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model_vector import vector_of
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import rollout

PRACTICE_BUDGET = 1.1e9  # model evaluations: about 20 s on two cores
PER_STAGE = 6  # times that, for each relation after the first: an object is moved by touching it
BLUR = 2.0  # of a second clone's `CloningData`. A maze needs its walls' places, and an arm none.
SLOWER = 8  # times the training of a clone, since blurred cloning data take long to sink in
AUDITIONS = 48  # episodes by which actor-critics are compared

Weigh = Callable[[ActorCritic, Cost, Trajectory], ActorCritic]  # sets the units of the loss


class Trainer:
    """It holds the actor-critics that practice may go on from, each with its course.

    Where points are related, it begins with two clones, and keeps a practised actor-critic only
    if that is better. A slow simulator may pay for too little practice to help.
    """

    def __init__(self, players: Players, relations: int, budget: float, weigh: Weigh) -> None:
        self._players, self._weigh = players, weigh
        model, reference, rng = players.model, players.reference, players.rng
        evaluations = PRACTICE_BUDGET * max(PER_STAGE * (relations - 1), 1)
        self._course = Course(evaluations, imitating=True, budget=budget, episode=players.episode)
        clone = ActorCritic.cloned(model, reference, rng)
        self._starts = [(clone, self._course)]
        if len(reference.offsets):
            blurred = ActorCritic.cloned(model, reference, rng, BLUR, SLOWER * min(budget, 1))
            self._starts.append((blurred, self._course._replace(blur=BLUR)))
        self._clumsy = clumsy_rollouts(clone, model, rng)

    def consider(self, actor_critic: ActorCritic) -> None:
        """Add one that owes nothing to the demonstrations, and so may reach goals unlike theirs."""
        self._starts.append((actor_critic, self._course._replace(imitating=False)))

    def practised(self, cost: Cost, span: tuple[float, float]) -> ActorCritic:
        """The best actor-critic after this part of the course."""
        cost = cost.with_model(self._players.model)
        start, course = self._keep_best(cost)
        start = self._weigh(start, cost, self._clumsy)
        practised = practise(start, cost, course._replace(span=span), self._players.rng)
        self._starts = [(practised, course)]
        if not start.reference.binding:
            self._starts.append((start, course))
        return self._keep_best(cost)[0]

    def _keep_best(self, cost: Cost) -> tuple[ActorCritic, Course]:
        if len(self._starts) > 1:
            self._starts = [min(self._starts, key=lambda each: self._audition(each[0], cost))]
        return self._starts[0]

    def _audition(self, actor_critic: ActorCritic, cost: Cost) -> float:
        """Its mean cost in the later half of episodes, from starts that are the same for all.

        No episode counts as worse than its start, or one object flung far would decide.
        """
        model, rng = self._players.model, np.random.default_rng(0)
        starts = partial(actor_critic.reference.draw_starts, model, 1, rng)
        vector = vector_of(model, starts, AUDITIONS, rng)
        steps = rollout(vector, partial(actor_critic.act, model), self._players.length)
        costs = cost(steps.states, steps.actions)
        return float(np.minimum(costs[len(costs) // 2 :].mean(axis=0), costs[0]).mean())
