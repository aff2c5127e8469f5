"""Optimisers that see a cost and nothing else."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.sampling import practice
from ioc_gym.control.sampling.actor_critic import ActorCritic
from ioc_gym.control.sampling.agent import CostAlone
from ioc_gym.control.sampling.baselines import Baselines
from ioc_gym.control.sampling.exploration import exploration_for
from ioc_gym.control.sampling.optimiser import COPIES, Optimiser, untrained
from ioc_gym.control.sampling.reference import EPISODE, Reference
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model
from ioc_gym.problem.model_vector import vector_of
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import RandomCut, Vector, rollout

FIRST_NOISE, LAST_NOISE = 0.55, 0.2  # of a fresh policy's reach
STIFFNESS = 0.5  # It overshoots at first, and would never come back from beyond a bound.
BOLDNESS = 1.5  # A fresh policy has nothing to unlearn.
WATCHED = 8  # of a player's copies. They act calmly, or a steady hand would pass for an aim.
TRIAL_COPIES, LONGEST_TRIAL = 16, 400
PATIENCE = 5  # times the steps of an expert that arrives, or a slow player would never do so


class Players:
    """Makes optimisers on one model, and tries out policies from the expert's starts.

    Attributes:
        length: the steps of a trial, which are those of a demonstrated episode if that is short.
        episode: the mean steps of one in training.
        baselines: the trials of doing nothing, and of flailing at random.
        shown, wild: some states and actions of the expert, and those of flailing.
    """

    def __init__(
        self,
        model: Model,
        reference: Reference,
        length: int,
        arrives: bool,
        rng: np.random.Generator,
    ) -> None:
        self.model, self.reference, self.rng = model, reference, rng
        self.length = min(length, LONGEST_TRIAL)
        self.episode = (
            PATIENCE * length if arrives else min(EPISODE * reference.horizon, self.length)
        )
        self._cut = RandomCut(self.episode, rng)
        baselines = Baselines(
            model.actions.within_reach(reference.actions, reference.action_spread), rng
        )
        self.baselines = [self.trial(each) for each in baselines.policies(TRIAL_COPIES)]
        self.shown = reference.states, reference.actions
        wild = Trajectory(*map(np.concatenate, self.baselines[-1]))
        self.wild = wild.states, wild.actions
        self._scale = baselines.scale(model, reference, wild)

    def objective_for(self, cost: Cost) -> CostAlone:
        """In units of how far baselines are from the expert."""
        usual = float(cost(*self.shown).mean())
        plain = CostAlone(cost, self.reference.discount, usual)
        gap = np.mean([np.abs(plain(each.states, each.actions)).mean() for each in self.baselines])
        return dataclasses.replace(plain, unit=float(gap) or abs(usual) or 1.0)

    def fresh_policy(self) -> Optimiser:
        """It starts from nothing, and only where the expert's episodes start."""
        actor, critic = untrained(self.model, self._scale, self.rng)
        self._latest = actor, critic
        action_noise = exploration_for(self.model, self._scale, FIRST_NOISE, LAST_NOISE, STIFFNESS)
        episodes = self._vector(1, WATCHED + COPIES), self._cut
        return Optimiser(
            actor,
            critic,
            self._scale.inputs,
            action_noise,
            *episodes,
            self.rng,
            None,
            BOLDNESS,
            WATCHED,
        )

    def graduate(self) -> ActorCritic:
        """The latest fresh policy as a controller's, for a reference that does not bind."""
        return ActorCritic(dataclasses.replace(self.reference, **vars(self._scale)), *self._latest)

    def warm_policy(self, actor_critic: ActorCritic) -> Optimiser:
        """It starts from the controller's, and so can outdo an expert that no fresh policy has
        the time to match. Nothing holds it to the demonstration."""
        actor_critic = actor_critic.copy()
        action_noise = exploration_for(
            self.model, self.reference, practice.FIRST_NOISE, practice.LAST_NOISE
        )
        episodes = self._vector(practice.FROM_THE_START, WATCHED + COPIES), self._cut
        return Optimiser(
            actor_critic.actor,
            actor_critic.critic,
            self.reference.inputs,
            action_noise,
            *episodes,
            self.rng,
            calm=WATCHED,
        )

    def trial(self, act: Callable[[Array], Array]) -> Trajectory:
        return rollout(self._vector(1, TRIAL_COPIES), act, self.length)

    def _vector(self, from_the_start: float, copies: int) -> Vector:
        starts = partial(self.reference.draw_starts, self.model, from_the_start, self.rng)
        # Holding on to the last one keeps any workers alive for the next.
        self._last_vector = vector_of(self.model, starts, copies, self.rng)
        return self._last_vector
