"""The controller's actor-critic, from a clone of the expert to the end of its practice."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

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
BLURS = (0.0, 2.0)  # of the `CloningData`. A maze needs its walls' places, and an arm none.
SLOWER = 8  # times the training of a clone, since blurred cloning data take long to sink in
AUDITIONS = 48  # episodes by which actor-critics are compared


class Start(NamedTuple):
    """An actor-critic to go on from, and the terms of its `Course`."""

    actor_critic: ActorCritic
    imitating: bool
    blur: float = 0.0


class Trainer:
    """Where points are related, it begins as the better of two clones, and keeps a practised
    one only if that is better. A slow simulator may pay for too little practice to help."""

    def __init__(
        self,
        players: Players,
        relations: int,
        budget: float,
        weigh: Callable[[ActorCritic, Cost, Trajectory], ActorCritic],
    ) -> None:
        self._evaluations = PRACTICE_BUDGET * max(PER_STAGE * (relations - 1), 1)
        self.players, self.budget, self.weigh = players, budget, weigh
        model, reference, rng = players.model, players.reference, players.rng
        blurs = BLURS if len(reference.offsets) else BLURS[:1]
        length = SLOWER * min(budget, 1)
        self._starts = [
            Start(
                ActorCritic.cloned(model, reference, rng, blur, length if blur else 1), True, blur
            )
            for blur in blurs
        ]
        self._clumsy = clumsy_rollouts(self._starts[0].actor_critic, model, rng)

    def consider(self, actor_critic: ActorCritic) -> None:
        """One that owes nothing to the demonstrations, and so may reach goals unlike theirs."""
        self._starts.append(Start(actor_critic, imitating=False))

    def practised(self, cost: Cost, span: tuple[float, float]) -> ActorCritic:
        """After this part of the course."""
        players, start = self.players, self._best(cost)
        cost = cost.with_model(players.model)
        actor_critic = self.weigh(start.actor_critic, cost, self._clumsy)
        course = Course(
            self._evaluations, start.imitating, span, self.budget, start.blur, players.episode
        )
        self._starts = [
            start._replace(actor_critic=practise(actor_critic, cost, course, players.rng))
        ]
        if not actor_critic.reference.binding:
            self._starts.append(start._replace(actor_critic=actor_critic))
        return self._best(cost).actor_critic

    def _best(self, cost: Cost) -> Start:
        if len(self._starts) > 1:
            self._starts = [
                min(self._starts, key=lambda each: self._audition(each.actor_critic, cost))
            ]
        return self._starts[0]

    def _audition(self, actor_critic: ActorCritic, cost: Cost) -> float:
        """Its mean cost in the later half of episodes, from starts that are the same for all.

        No episode counts as worse than its start, or one object flung far would decide.
        """
        model, rng = self.players.model, np.random.default_rng(0)
        starts = partial(actor_critic.reference.draw_starts, model, 1, rng)
        vector = vector_of(model, starts, AUDITIONS, rng)
        steps = rollout(vector, partial(actor_critic.act, model), self.players.length)
        costs = cost(steps.states, steps.actions)
        return float(np.minimum(costs[len(costs) // 2 :].mean(axis=0), costs[0]).mean())
