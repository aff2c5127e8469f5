"""Weights under which the expert's own stretches cost less than simulated rivals.

The paper asks that nothing in a box beats the expert. With many states no basis covers a box, and
with contacts derivatives mislead, so here that inequality is sampled instead. It needs only steps
of the model, and is still convex in the weights.
"""

from __future__ import annotations

import dataclasses
from functools import partial

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.controllers.task import ControlTask
from ioc_gym.control.sampling.draft import draft_of
from ioc_gym.control.sampling.practice import Course, practise
from ioc_gym.control.sampling.skill import Loss, Skill
from ioc_gym.control.sampling.track import SHORTEST_HORIZON, Track
from ioc_gym.control.selection import OptimalControl
from ioc_gym.control.table import fits_table
from ioc_gym.cost import Cost, altered
from ioc_gym.data.checks.agreement import Finding
from ioc_gym.errors import InputError, percent
from ioc_gym.estimators.evidence.ranking import Ranking
from ioc_gym.estimators.evidence.rivals import Rivals, Stretches, lasso_of, rank
from ioc_gym.estimators.methods.base import Estimator, Suitability
from ioc_gym.estimators.problem import Estimate, Problem

PRACTICE_BUDGET = 1.1e9  # model evaluations: about 20 s on two cores
# The clone's rivals mostly fall over. Halfway through its practice, the actor gives closer ones.
HALVES = ((0, 0.5), (0.5, 1))
UNCAPPED = 0.95  # of the rivals' steps, on which the bonus for staying alive outweighs the cost
LIVING_WAGE = 0.25  # what the worst of those still earns, against what the expert earns beyond it


class Rollouts(Estimator[Ranking]):
    name = "rollouts"

    def check(self, template: Cost) -> None:
        if template.horizon is not None:
            raise InputError("method='rollouts' chooses its own horizon. Leave out horizon=.")

    def suitability(self, problem: Problem) -> Suitability:
        model = problem.model
        if problem.samples.typical_run < SHORTEST_HORIZON or problem.template.horizon:
            return Suitability.UNSUITED
        if model.traits.simulator:
            return Suitability.SUITS
        if not model.terminates or fits_table(model):
            return Suitability.UNSUITED
        # The planner ignores terminal states, which matters only if the expert makes for them.
        return Suitability.SUITS if problem.samples.arrivals(model).any() else Suitability.FALLBACK

    def price(self, problem: Problem) -> float:
        return PRACTICE_BUDGET

    def fit(self, problem: Problem) -> Ranking:
        if problem.samples.typical_run < SHORTEST_HORIZON:
            raise InputError(
                f"method='rollouts' needs episodes of at least {SHORTEST_HORIZON} successive "
                f"steps, and most here have {problem.samples.typical_run}. Pass longer episodes."
            )
        track = Track.of(problem.model, problem.samples, problem.rng)
        skill, draft = Skill.cloned(track, problem.rng), draft_of(problem.model, track)
        stretches = Stretches.draw(problem, track.horizon)
        positive = np.r_[problem.nonnegative | problem.penalties, True]
        ranker = partial(rank, positive=positive, lasso=lasso_of(problem))
        clumsy = stretches.rivals(skill, draft)
        differences = np.concatenate([clumsy.differences, stretches.glider(skill)], axis=1)
        for span in HALVES:
            if span != HALVES[0]:
                closer = stretches.rivals(skill, draft).differences
                differences = np.concatenate([differences, closer], axis=1)
            cost, fall = _unit_cost(problem, ranker(differences))
            skill = self.with_units(skill, cost, clumsy)
            course = Course(PRACTICE_BUDGET, imitating=True, span=span)
            skill = practise(skill, cost.with_model(draft), course, problem.rng)
        if track.falls:
            cost = altered(cost, alive_bonus=_alive_bonus(Loss(skill, cost), clumsy))
        description = (
            f"rollouts of {differences[..., 0].size} rivals, {stretches.length} steps each"
        )
        control = OptimalControl(ControlTask(cost, track.states, track.actions, skill=skill))
        return Ranking(
            problem, Estimate(cost.vector, description), control, differences, ranker, fall
        )

    def with_units(self, skill: Skill, cost: Cost, clumsy: Rivals) -> Skill:
        """Scale the cost and the distance so that each sets clumsy rivals about 1 above the expert.

        The cost's swing within the gait counts too, or a controller would chase its peaks.
        """
        track, rollouts = skill.track, clumsy.rollouts
        gap = np.abs(clumsy.differences[..., :-1] @ cost.vector).mean() / rollouts.running.mean()
        swing = Loss(skill, cost).raw_cost(track.states, track.actions).std()
        distance = track.distance(track.inputs(rollouts.states[1:][rollouts.running])).mean()
        return dataclasses.replace(
            skill,
            cost_unit=float(np.hypot(gap, swing)) or 1.0,
            distance_unit=float(distance) or 1.0,
        )

    def judge(self, candidate: Ranking) -> list[Finding]:
        beaten = percent(float(np.mean(candidate.margins > 0)))
        ranked = f"The cost ranks the expert ahead of {beaten} of its rivals"
        if candidate.useless:
            return [
                ("poor", f"{ranked}, which is about chance. Check the expert and the features.")
            ]
        text = (
            f"{ranked}. Other costs would too, so judge it by its controller, and do not take it "
            "for the reward that the expert was trained on."
        )
        findings: list[Finding] = [("approximate", text)]
        if (bonus := candidate.control.task.cost.alive_bonus) is not None:
            text = f"Each step alive earns {bonus:.3g}, and none costs more than having fallen."
            findings.append(("good", text))
        return findings


def _unit_cost(problem: Problem, ranked: Array) -> tuple[Cost, float]:
    """The cost with weights of unit norm, and the weight of a fall on the same scale."""
    if size := float(np.linalg.norm(ranked[:-1])):
        return problem.template.with_weights(ranked[:-1] / size), ranked[-1] / size
    # No feature tells the rivals from the expert, so none is preferred.
    return problem.template.with_weights(problem.weights(np.ones(len(ranked) - 1))), 0.0


def _alive_bonus(loss: Loss, clumsy: Rivals) -> float:
    """Enough that the start and most clumsy steps earn something, and little more."""
    rollouts = clumsy.rollouts
    costs = loss.raw_cost(rollouts.states[:-1], rollouts.actions)[rollouts.running]
    track = loss.skill.track
    poor = max(
        np.nanquantile(costs, UNCAPPED), loss.raw_cost(track.starts, track.action_mean).max()
    )
    return float(poor + LIVING_WAGE * max(poor - loss.usual_cost, loss.skill.cost_unit))
