"""Optimisers that see a cost and nothing else."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.sampling import practice
from ioc_gym.control.sampling.agent import CostAlone
from ioc_gym.control.sampling.exploration import exploration_for
from ioc_gym.control.sampling.novices import Novices
from ioc_gym.control.sampling.optimiser import COPIES, Optimiser, untrained
from ioc_gym.control.sampling.skill import Skill
from ioc_gym.control.sampling.track import EPISODE, Track
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model
from ioc_gym.problem.model_vector import vector_of
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import RandomCut, Vector, rollout

FIRST_NOISE, LAST_NOISE = 0.55, 0.2  # of a challenger's reach
STIFFNESS = 0.5  # It overshoots at first, and would never come back from beyond a bound.
BOLDNESS = 1.5  # A challenger has nothing to unlearn.
WATCHED = 8  # of a player's copies. They act calmly, or a steady hand would pass for an aim.
TRIAL_COPIES, LONGEST_TRIAL = 16, 400
PATIENCE = 5  # times the steps of an expert that arrives, or a slow player would never do so


class Players:
    """Makes optimisers on one model, and tries out policies from the expert's starts.

    Attributes:
        length: the steps of a trial, which are those of a demonstrated episode if that is short.
        episode: the mean steps of one in training.
        novices: the trials of doing nothing, and of flailing at random.
        shown, wild: some states and actions of the expert, and those of flailing.
    """

    def __init__(
        self, model: Model, track: Track, length: int, arrives: bool, rng: np.random.Generator
    ) -> None:
        self.model, self.track, self.rng = model, track, rng
        self.length = min(length, LONGEST_TRIAL)
        self.episode = PATIENCE * length if arrives else min(EPISODE * track.horizon, self.length)
        self._cut = RandomCut(self.episode, rng)
        novices = Novices(model.actions.within_reach(track.actions, track.action_spread), rng)
        self.novices = [self.trial(each) for each in novices.policies(TRIAL_COPIES)]
        self.shown = track.states, track.actions
        wild = Trajectory(*map(np.concatenate, self.novices[-1]))
        self.wild = wild.states, wild.actions
        self._scale = novices.scale(model, track, wild)

    def objective_for(self, cost: Cost) -> CostAlone:
        """In units of how far novices are from the expert."""
        usual = float(cost(*self.shown).mean())
        plain = CostAlone(cost, self.track.discount, usual)
        gap = np.mean([np.abs(plain(each.states, each.actions)).mean() for each in self.novices])
        return dataclasses.replace(plain, unit=float(gap) or abs(usual) or 1.0)

    def challenger(self) -> Optimiser:
        """It starts from nothing, and only where the expert's episodes start."""
        actor, critic = untrained(self.model, self._scale, self.rng)
        self._latest = actor, critic
        tremor = exploration_for(self.model, self._scale, FIRST_NOISE, LAST_NOISE, STIFFNESS)
        episodes = self._vector(1, WATCHED + COPIES), self._cut
        return Optimiser(
            actor, critic, self._scale.inputs, tremor, *episodes, self.rng, None, BOLDNESS, WATCHED
        )

    def graduate(self) -> Skill:
        """The latest challenger as a controller's skill, for a track that does not bind."""
        return Skill(dataclasses.replace(self.track, **vars(self._scale)), *self._latest)

    def heir(self, skill: Skill) -> Optimiser:
        """It starts from the controller's skill, and so can outdo an expert that no challenger
        has the time to match. Nothing holds it to the demonstration."""
        skill = skill.copy()
        tremor = exploration_for(self.model, self.track, practice.FIRST_NOISE, practice.LAST_NOISE)
        episodes = self._vector(practice.FROM_THE_START, WATCHED + COPIES), self._cut
        return Optimiser(
            skill.actor, skill.critic, self.track.inputs, tremor, *episodes, self.rng, calm=WATCHED
        )

    def trial(self, act: Callable[[Array], Array]) -> Trajectory:
        return rollout(self._vector(1, TRIAL_COPIES), act, self.length)

    def _vector(self, from_the_start: float, copies: int) -> Vector:
        starts = partial(self.track.draw_starts, self.model, from_the_start, self.rng)
        # Holding on to the last one keeps any workers alive for the next.
        self._last_vector = vector_of(self.model, starts, copies, self.rng)
        return self._last_vector
