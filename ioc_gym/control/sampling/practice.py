"""Improve an actor-critic on the model.

Episodes start from the expert's own states, so every part of the task is practised from the first
step on. No environment is involved: all the steps are the model's, taken in batches.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import one_blas_thread, progress
from ioc_gym.control.sampling.actor_critic import CLUMSY_LOSS, ActorCritic, Loss
from ioc_gym.control.sampling.cloning_data import CloningData
from ioc_gym.control.sampling.exploration import exploration_for
from ioc_gym.control.sampling.optimiser import COPIES, STEPS, WARM_UP, Optimiser, sampling_price
from ioc_gym.control.sampling.planner import KNOTS, smooth_nudges
from ioc_gym.control.sampling.reference import EPISODE
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model
from ioc_gym.problem.model_vector import vector_of
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import RandomCut

MOST_STEPS = 1.25e6  # in a course, however cheap; networks this small learn little from more
FIRST_NOISE, LAST_NOISE = 0.6, 0.25  # in spreads of the actions
FROM_THE_START = 0.25  # of the episodes; the rest begin anywhere on the reference
CLUMSY_NOISE, CLUMSY_HORIZONS = (0.1, 1.0), 4  # spreads of the actions, and for how long
UNAIDED = 2  # times the practice, for an actor with no planner that must find the reference
CHECKPOINT = 50  # rounds between the actor-critics that are kept to fall back on
EXAMS = 16  # whole episodes by which those are compared


class Course(NamedTuple):
    """How to practise.

    Attributes:
        evaluations: of the model, for the whole course.
        imitating: whether the expert's actions are still right, so that the actor should keep them.
        span: the part of the course to take now. The noise and the rates fall over the whole.
        budget: the user's factor on its length.
        blur: of the `CloningData`.
        episode: the most steps that one lasts on average. In longer ones than the task's own, most
            practice would be of resting at its goal.
    """

    evaluations: float
    imitating: bool
    span: tuple[float, float] = (0, 1)
    budget: float = 1.0
    blur: float = 0.0
    episode: float = np.inf


class Practice:
    """A course that can be taken a few rounds at a time. It improves a copy of the networks."""

    def __init__(
        self, actor_critic: ActorCritic, cost: Cost, course: Course, rng: np.random.Generator
    ) -> None:
        self.actor_critic, self.cost = actor_critic.copy(), cost
        model, reference = cost.model, actor_critic.reference
        steps = min(course.evaluations / sampling_price(model), MOST_STEPS)
        rounds = np.ptp(course.span) * (steps / (COPIES * STEPS)) * course.budget
        rounds *= UNAIDED if reference.binding and not model.starts_anywhere else 1
        self._stages = np.linspace(*course.span, int(rounds), endpoint=False)
        networks = self.actor_critic.actor, self.actor_critic.critic
        noise = exploration_for(model, reference, FIRST_NOISE, LAST_NOISE)
        starts = partial(reference.draw_starts, model, FROM_THE_START, rng)
        vector = vector_of(model, starts, COPIES, rng)
        cut = RandomCut(min(EPISODE * reference.horizon, course.episode), rng)
        shown = CloningData.of(model, reference, course.blur) if course.imitating else None
        self._optimiser = Optimiser(*networks, reference.inputs, noise, vector, cut, rng, shown)
        self._loss, self._taken = Loss(self.actor_critic, cost), 0
        self._earlier: list[ActorCritic] = []

    @property
    def rounds_left(self) -> int:
        return len(self._stages) - self._taken

    def go_on(self, ticks: Iterable[object]) -> None:
        """Take a round for each of the ticks, as far as the course goes."""
        stages = (stage for _, stage in zip(ticks, self._stages[self._taken :], strict=False))
        for _ in self._optimiser.rounds(stages, lambda: self._loss):
            if self._taken % CHECKPOINT == 0 and self._stages[self._taken] >= WARM_UP:
                self._earlier.append(self.actor_critic.copy())
            self._taken += 1

    def result(self) -> ActorCritic:
        return unless_relapsed(self.actor_critic, self._earlier, self.cost)


@one_blas_thread()
def practise(
    actor_critic: ActorCritic, cost: Cost, course: Course, rng: np.random.Generator
) -> ActorCritic:
    """An actor-critic that does better under this cost and its model."""
    practice = Practice(actor_critic, cost, course, rng)
    practice.go_on(progress(range(practice.rounds_left), "Practising"))
    return practice.result()


def clumsy_rollouts(clone: ActorCritic, model: Model, rng: np.random.Generator) -> Trajectory:
    """What a clone does along the reference with a shaky hand, from slightly to very."""
    reference, sizes = clone.reference, np.geomspace(*CLUMSY_NOISE, COPIES)
    steps, spacing = CLUMSY_HORIZONS * reference.horizon, reference.horizon / KNOTS
    nudges = smooth_nudges(steps, sizes, model.actions.width, spacing, rng)
    return clone.roll_out(model, reference.draw_starts(model, FROM_THE_START, rng, COPIES), nudges)


def in_units(actor_critic: ActorCritic, cost: Cost, clumsy: Trajectory) -> ActorCritic:
    """Scale the cost and the distance so that each sets clumsy rollouts about 1 above the expert.

    The cost's swing within the gait counts too, or a controller would chase its peaks.
    """
    reference, running, loss = actor_critic.reference, clumsy.running, Loss(actor_critic, cost)
    excesses = np.nan_to_num(loss.raw_cost(clumsy.states, clumsy.actions) - loss.usual_cost)
    gap = np.abs(np.sum(excesses, axis=0, where=running)).sum() / running.sum()
    swing = loss.raw_cost(reference.states, reference.actions).std()
    distance = reference.distance(reference.inputs(clumsy.following[running])).mean()
    cost_unit, distance_unit = float(np.hypot(gap, swing)) or 1.0, float(distance) or 1.0
    return dataclasses.replace(actor_critic, cost_unit=cost_unit, distance_unit=distance_unit)


def unless_relapsed(last: ActorCritic, earlier: list[ActorCritic], cost: Cost) -> ActorCritic:
    """The last one, unless that is clumsy in whole episodes and the best earlier one is not.

    Practice looks only a few horizons ahead and is shaken by noise. It can therefore settle for
    what fails without noise in the long run, such as standing still on the starting line.
    """
    model, reference = cost.model, last.reference
    starts = reference.draw_starts(model, 1, np.random.default_rng(0), EXAMS)
    no_nudges = np.zeros((EPISODE * reference.horizon, EXAMS, model.actions.width))

    def mark(actor_critic: ActorCritic) -> float:
        episodes = actor_critic.roll_out(model, starts, no_nudges)
        return float(Loss(actor_critic, cost).of_steps(episodes).mean())

    if mark(last) < CLUMSY_LOSS:
        return last
    best = min(earlier, key=mark, default=last)
    return best if mark(best) < CLUMSY_LOSS else last  # The last has the best critic.
