"""Optimisers that see a cost and nothing else."""

from __future__ import annotations

import dataclasses
from functools import partial

import numpy as np

from ioc_gym.control.sampling import practice
from ioc_gym.control.sampling.actor_critic import ActorCritic
from ioc_gym.control.sampling.agent import STIFFNESS, CostAlone
from ioc_gym.control.sampling.baselines import Baselines
from ioc_gym.control.sampling.coarse_model import coarse_model_of
from ioc_gym.control.sampling.exploration import exploration_for
from ioc_gym.control.sampling.optimiser import COPIES, Optimiser, untrained
from ioc_gym.control.sampling.reference import EPISODE, Reference
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model_vector import vector_of
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import RandomCut, Vector, rollout

FIRST_NOISE, LAST_NOISE = 0.55, 0.2  # of a fresh policy's reach
BOLDNESS = 1.5  # A fresh policy has nothing to unlearn.
WATCHED = 8  # of a player's copies. They act calmly, or a steady hand would pass for an aim.
TRIAL_COPIES, LONGEST_TRIAL = 16, 400
PATIENCE = 5  # times the steps of an expert that arrives, or a slow player would never do so


class Players:
    """Makes optimisers on the problem's model, or on a coarser one that is accurate enough.

    Attributes:
        length: the steps of a trial, which are those of a demonstrated episode if that is short.
        episode: the mean steps of one in training.
        baselines: the trials of doing nothing, and of flailing at random.
        shown, wild: some states and actions of the expert, and those of flailing.
        latest: the networks of the latest fresh policy.
    """

    def __init__(self, problem: Problem, reference: Reference) -> None:
        model, length = coarse_model_of(problem.model, reference), problem.samples.typical_run
        self.model, self.reference, self.rng = model, reference, problem.rng
        self.length = min(length, LONGEST_TRIAL)
        usual = min(EPISODE * reference.horizon, self.length)
        self.episode = PATIENCE * length if problem.arrives else usual
        self.latest: ActorCritic | None = None

        reach = model.actions.within_reach(reference.actions, reference.action_spread)
        baselines = Baselines(reach, self.rng)
        policies = baselines.policies(TRIAL_COPIES)
        self.baselines = [rollout(self._vector(TRIAL_COPIES), p, self.length) for p in policies]
        wild = Trajectory(*map(np.concatenate, self.baselines[-1]))
        self.shown, self.wild = (reference.states, reference.actions), (wild.states, wild.actions)
        self._scale = baselines.scale(model, reference, wild)

    def objective_for(self, cost: Cost) -> CostAlone:
        """The cost less the expert's, in units of how far baselines are from that."""
        usual = float(cost(*self.shown).mean())
        plain = CostAlone(cost, self.reference.discount, usual)
        gap = np.mean([np.abs(plain(each.states, each.actions)).mean() for each in self.baselines])
        return dataclasses.replace(plain, unit=float(gap) or abs(usual) or 1.0)

    def fresh_policy(self) -> Optimiser:
        """It starts from nothing, and only where the expert's episodes start."""
        rescaled = dataclasses.replace(self.reference, **vars(self._scale))
        self.latest = ActorCritic(rescaled, *untrained(self.model, rescaled, self.rng))
        return self._optimiser(self.latest, (FIRST_NOISE, LAST_NOISE, STIFFNESS), 1, BOLDNESS)

    def warm_policy(self, controller: ActorCritic) -> Optimiser:
        """It starts from the controller's, and so can outdo an expert that no fresh policy has
        the time to match. Nothing holds it to the demonstration."""
        noise = practice.FIRST_NOISE, practice.LAST_NOISE
        return self._optimiser(controller.copy(), noise, practice.FROM_THE_START, boldness=1)

    def _optimiser(
        self, start: ActorCritic, noise: tuple[float, ...], from_the_start: float, boldness: float
    ) -> Optimiser:
        """It changes the networks of `start` in place. `noise` sets its exploration."""
        networks = start.actor, start.critic, start.reference.inputs
        exploration = exploration_for(self.model, start.reference, *noise)
        episodes = self._vector(WATCHED + COPIES, from_the_start), RandomCut(self.episode, self.rng)
        return Optimiser(*networks, exploration, *episodes, self.rng, None, boldness, WATCHED)

    def _vector(self, copies: int, from_the_start: float = 1) -> Vector:
        starts = partial(self.reference.draw_starts, self.model, from_the_start, self.rng)
        # Holding on to the last one keeps any workers alive for the next.
        self._last_vector = vector_of(self.model, starts, copies, self.rng)
        return self._last_vector
