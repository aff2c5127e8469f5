"""Train agents from nothing on a cost, and mark their episodes."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterable, Iterator
from functools import cached_property, partial

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym._runtime.budget import overdue
from ioc_gym.control.sampling.actor_critic import ActorCritic
from ioc_gym.control.sampling.agent import Agent, trained
from ioc_gym.control.sampling.baselines import Baselines
from ioc_gym.control.sampling.coarse_model import coarse_model_of
from ioc_gym.control.sampling.optimiser import sampling_price
from ioc_gym.control.sampling.reference import FORESIGHT, SHORTEST_HORIZON, Reference
from ioc_gym.data.in_model.exogenous import exogenous_columns
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.estimators.auto_features import Quantity, measure_of, quantities_of
from ioc_gym.estimators.exam.episodes import Episodes, Shown
from ioc_gym.estimators.exam.marks import Grader, Measure
from ioc_gym.estimators.exam.result import DOUBT, PASS_MARK, Exam, Sitting
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model
from ioc_gym.problem.model_vector import vector_of
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import Policy, rollout

AGENTS = 3  # the most
# The most that the cost charges for a loophole, against what its score deserves. An agent that is
# stuck still saves the minor terms, and those can be half of a baseline's loss.
LOOPHOLE = 0.25
STEPS, EVALUATIONS = 2.7e5, 1.3e9  # the most for one agent, of steps and of the model's work
LEAST_BUDGET = 0.4  # With less, an agent would fail on any cost.
EPISODE, STARTS = 250, 2000  # the most steps of an episode in training, and where those begin
CLONED_EPISODES, CLONED_STEPS = 64, 60  # where a clone stands in for the expert
BLIND = (
    "Nothing that was looked at sets the expert apart from doing nothing or from acting at random, "
    "so the cost could not be tested."
)
INDIFFERENT = "The cost pays the expert, doing nothing and acting at random all alike."


class Examiner:
    """Agents are marked on the problem's model. They train on a `fast` one, if there is any."""

    def __init__(self, problem: Problem, fast: Model | None = None) -> None:
        self.problem, self._fast = problem, fast or problem.model
        # The exam leaves the fit's own random numbers as they are.
        self._rng = rng = np.random.default_rng(copy.deepcopy(problem.rng).integers(2**63))
        model, shown = problem.model, self._shown()
        sparing = self._fast is not model
        exogenous = exogenous_columns(self._fast, problem.samples) if sparing else problem.exogenous
        self.episodes = Episodes(model, shown, exogenous, int(rng.integers(2**31)), sparing)
        reach = model.actions.within_reach(problem.subsample.actions, problem.spread)
        self._baselines = Baselines(reach, rng)
        policies = self._baselines.policies(self.episodes.count)
        self._aimless = [self.episodes.of(each, self._fast) for each in policies]
        measures = self._measures(shown.samples, exogenous)
        self._grader = Grader(self.episodes, self._aimless, measures)

    def examine(self, cost: Cost, fewest: int = 1, given: Iterable[Policy] = ()) -> Exam:
        """Agents sit until the outcome is clear. Any that the caller can give go first."""
        if self._grader.blind:
            return Exam((), BLIND)
        if not self._baselines_losses(cost).any():
            return Exam((), INDIFFERENT)
        sittings: list[Sitting] = []
        for policy in itertools.islice(itertools.chain(given, self._agents(cost)), AGENTS):
            if not (sittings and overdue()):  # Or else its training was cut short.
                sittings.append(self.sit(cost, policy))
            if overdue() or (len(sittings) >= fewest and _is_clear(sittings)):
                break
        return Exam(tuple(sittings))

    def mark(self, policy: Policy) -> Sitting | None:
        """How any policy does; None if there is nothing to tell a good one by."""
        return None if self._grader.blind else self._grader.mark(self.episodes.of(policy))

    def sit(self, cost: Cost, policy: Policy) -> Sitting:
        """How an agent does that was trained on this cost."""
        trial = self.episodes.of(policy)
        sitting = self._grader.mark(trial)
        loss = self._paid(cost, trial) - self._paid(cost, self.episodes.expert)
        deserved = (1 - max(sitting.score, 0)) * self._baselines_losses(cost).min()
        return sitting._replace(loophole=bool(loss <= LOOPHOLE * deserved))

    def _baselines_losses(self, cost: Cost) -> Array:
        """By how much each one's pay for a step differs from the expert's, beyond rounding."""
        shown, *aimless = (self._paid(cost, e) for e in (self.episodes.expert, *self._aimless))
        return np.array([0 if np.isclose(e, shown, atol=0) else abs(e - shown) for e in aimless])

    def _agents(self, cost: Cost) -> Iterator[Policy]:
        problem, reference = self.problem, self._reference
        fast = coarse_model_of(self._fast, reference)
        starts = reference.draw_starts(fast, 1, self._rng, STARTS)
        wild = self._aimless[-1].at(slice(FORESIGHT * reference.horizon))
        scale = self._baselines.scale(fast, reference, wild.at(wild.running))
        steps = steps_for(fast, reference.horizon) * max(problem.budget, LEAST_BUDGET)
        cost, length = cost.with_model(fast), self.episodes.limits.max()
        length = length if self.episodes.expert.arrivals.any() else min(length, EPISODE)
        while True:
            fresh = Agent.fresh(fast, scale, self._rng)
            agent = trained(fresh, cost, starts, steps, self._rng, length=length)
            yield partial(agent.act, problem.model)

    @cached_property
    def _reference(self) -> Reference:
        return Reference.of(self.problem.model, self.problem.samples, self._rng)

    def _shown(self) -> Shown:
        """The demonstrations; or a clone's episodes, if those are too short to show a task."""
        model, samples, rng = self.problem.model, self.problem.samples, self._rng
        if samples.typical_run < SHORTEST_HORIZON and not samples.reach_goal(model):
            clone = ActorCritic.cloned(model, self._reference, rng)
            starts = partial(self._reference.draw_starts, model, 1, rng)
            vector = vector_of(model, starts, CLONED_EPISODES, rng, restarts=False)
            samples = Samples.of(rollout(vector, partial(clone.act, model), CLONED_STEPS))
        lasts = samples.states[~samples.linked]
        return Shown(samples, lasts, samples.arrivals(model), samples.mishaps(model))

    def _measures(self, samples: Samples, exogenous: Array) -> list[Measure]:
        """What episodes are compared by: the generic quantities that actions move."""
        model = self.problem.model

        def measure(quantity: Quantity) -> Measure:
            of = measure_of(quantity.expression, model)
            return Measure(quantity.name, lambda at: of(at.states, at.actions), quantity.means)

        return [measure(q) for q in quantities_of(model, samples, exogenous) if not q.exogenous]

    def _paid(self, cost: Cost, episodes: Trajectory) -> float:
        """For a step, on average. After an ending, steps cost nothing or as the cost says."""
        with np.errstate(all="ignore"):
            costs = cost(episodes.states, episodes.actions) + cost.on_arrival(episodes.following)
        last = costs[episodes.lengths - 1, np.arange(self.episodes.count)]
        after = 0 if cost.ending is None else last + cost.ending.level
        costs = np.where(episodes.running, costs, np.where(episodes.failures, np.inf, after))
        return float(np.nan_to_num(costs[self.episodes.window].mean(), nan=np.inf, posinf=np.inf))


def steps_for(model: Model, horizon: int = SHORTEST_HORIZON) -> float:
    """The steps that train one agent. A simulator's finer clock needs somewhat more."""
    clock = math.sqrt(horizon / SHORTEST_HORIZON) if model.traits.slow else 1
    return min(STEPS * clock, EVALUATIONS / sampling_price(model))


def _is_clear(sittings: list[Sitting]) -> bool:
    """Two that agree outvote a third. Whether an agent gets stuck is often a matter of its seed."""
    first = sittings[0]
    if len(sittings) > 1:
        return first.repeats == sittings[1].repeats
    return abs(first.score - PASS_MARK) > DOUBT and (first.repeats or first.loophole)
