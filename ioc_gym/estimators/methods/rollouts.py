"""Weights under which the expert beats everything that their optimisers can find.

The paper asks that nothing in a box beats the expert. With many states no basis covers a box, and
with contacts derivatives mislead. So here its constraints are generated where they bind, by
optimising the cost. That needs only steps of the model.
"""

from __future__ import annotations

import math
from functools import partial

from ioc_gym._runtime import Array, cores
from ioc_gym._runtime.budget import announce, overdue, seconds_left
from ioc_gym.control.choices.mesh import fits_mesh
from ioc_gym.control.controllers.task import ControlTask
from ioc_gym.control.sampling.actor_critic import ActorCritic
from ioc_gym.control.sampling.optimiser import COPIES, STEPS
from ioc_gym.control.sampling.practice import in_units
from ioc_gym.control.sampling.reference import SHORTEST_HORIZON, Reference
from ioc_gym.control.selection import OptimalControl
from ioc_gym.control.table import fits_table
from ioc_gym.errors import InputError
from ioc_gym.estimators.evidence.candidate import Contested
from ioc_gym.estimators.exam.examiner import Examiner, steps_for
from ioc_gym.estimators.exam.result import Exam
from ioc_gym.estimators.game.aims import aims_of
from ioc_gym.estimators.game.arrivals import ArrivalContest
from ioc_gym.estimators.game.contest import Contest
from ioc_gym.estimators.game.curves import generic_curves, only_distances, with_curves
from ioc_gym.estimators.game.players import Players
from ioc_gym.estimators.game.stretches import StretchContest
from ioc_gym.estimators.game.trainer import PRACTICE_BUDGET, Trainer
from ioc_gym.estimators.methods.base import Estimator, Suitability
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model

# A whole fit takes the steps of about so many agents, and so many more whatever the budget.
USUAL_AGENTS, FIXED_STEPS = 6, 5e4
LEARNING_SECONDS = 2e-5  # of the networks' work on a step
# Of a fresh policy's rounds, for a warm start: in the game, and after the exam.
WARM_SHARE, LAST_SHARE = 0.5, 0.3
EXAMS = 2  # the most; after a loophole or a narrow pass the agents are rivals, and the game goes on


class Rollouts(Estimator):
    name = "rollouts"
    weigh = staticmethod(in_units)  # the cost against the distance, for the controller

    def needs(self, model: Model) -> str | None:
        return "continuous states" if model.traits.finite else None

    def check(self, template: Cost) -> None:
        if template.horizon is not None:
            raise InputError("method='rollouts' chooses its own horizon. Leave out horizon=.")

    def suitability(self, problem: Problem) -> Suitability:
        model = problem.model
        if problem.samples.typical_run < SHORTEST_HORIZON or problem.template.horizon:
            return Suitability.UNSUITED
        if fits_mesh(model):
            return Suitability.FALLBACK
        if model.traits.slow or model.labels:
            return Suitability.SUITS
        if not model.terminates or fits_table(model):
            # Only its curves can express a band or a limit that the user has not named.
            return Suitability.FALLBACK if problem.generic_features else Suitability.UNSUITED
        # The planner ignores terminal states, which matters only if the expert makes for them.
        return Suitability.SUITS if problem.arrives else Suitability.FALLBACK

    def price(self, problem: Problem) -> float:
        return PRACTICE_BUDGET * problem.budget

    @staticmethod
    def seconds(problem: Problem) -> float:
        """About how long the steps of copies of an environment take; 0 for any other model."""
        steps = USUAL_AGENTS * steps_for(problem.model) * problem.budget + FIXED_STEPS
        each = problem.model.traits.step_seconds
        return steps * (each / cores() + LEARNING_SECONDS) * bool(each)

    def fit(self, problem: Problem) -> Contested:
        _refuse_if_hopeless(problem)
        announce("The game on copies of the environment", self.seconds(problem))
        reference = Reference.of(problem.model, problem.samples, problem.rng)
        players = Players(problem, reference)
        examiner, generic = Examiner(problem), generic_curves(problem)
        kind = ArrivalContest if problem.arrives else StretchContest
        contest = kind(*with_curves(problem, generic), players)
        relations = sum(bool(curve.closing) for curve in generic)
        trainer = Trainer(players, relations, problem.budget, self.weigh)
        steps = problem.budget * steps_for(players.model, reference.horizon)
        rounds = math.ceil(steps / (COPIES * STEPS))  # of a fresh policy

        controller = trainer.practised(_first_cost(contest, rounds), (0, 0.5))
        contest.play(players.warm_policy(controller), math.ceil(WARM_SHARE * rounds), "Warm start")
        exam, cost, scatter, last_agent = _examined(contest, examiner, rounds)
        if exam.passed and last_agent and not reference.binding:
            trainer.consider(last_agent)
        controller = trainer.practised(cost, (0.5, 1))
        sitting, last_rounds = None, int(LAST_SHARE * rounds)
        # Where agents were still learning, a skilled one looks for a loophole, if there is time.
        undecided = not (exam.passed or exam.loophole or exam.obstacle or contest.stalled)
        if undecided and last_rounds and not overdue():
            skilled = players.warm_policy(controller)
            contest.train(skilled, last_rounds, "Warm start", cost)
            sitting = examiner.sit(cost, skilled.act)
        act = partial(controller.act, players.model)
        trial = None if players.model.starts_anywhere else examiner.mark(act)

        control = OptimalControl(ControlTask(cost, *players.shown, actor_critic=controller))
        evidence = contest.margins(cost), exam, sitting, trial, scatter
        return Contested(contest.problem, _estimate(contest, cost), control, *evidence)


def _refuse_if_hopeless(problem: Problem) -> None:
    if problem.samples.typical_run < SHORTEST_HORIZON:
        raise InputError(
            f"method='rollouts' needs episodes of at least {SHORTEST_HORIZON} successive "
            f"steps, and most here have {problem.samples.typical_run}. Pass longer episodes."
        )
    if FIXED_STEPS * problem.model.traits.step_seconds / cores() > max(seconds_left(), 0):
        raise InputError("This environment's steps are too slow for that. Raise max_seconds=.")


def _first_cost(contest: Contest, rounds: int) -> Cost:
    """The cost on which the controller begins, which is the one after a first fresh policy.

    Distances leave few loopholes, so where steps are slow they serve without that policy.
    """
    players = contest.players
    if players.reference.binding or players.model.starts_anywhere:
        contest.play(players.fresh_policy(), rounds, "First policy")
        return contest.mean_cost()
    # Baselines never move an object, so any one term would set them apart.
    return only_distances(contest.mean_cost(), contest.curves, players.shown)


def _examined(
    contest: Contest, examiner: Examiner, rounds: int
) -> tuple[Exam, Cost, Array | float, ActorCritic | None]:
    """Play on and take exams. Returns the one that counts, with its cost, that cost's standard
    errors, and its last agent. Distances take their first exam with no further play."""
    players, taken = contest.players, []
    for retake in range(EXAMS):
        if retake or players.reference.binding:
            contest.play(players.fresh_policy(), rounds, "Next policy")
        cost, scatter = contest.mean_cost(), contest.standard_errors()
        exam = examiner.examine(cost, given=contest.fresh_policies(cost, rounds))
        taken.append((exam, cost, scatter, players.latest))
        # Where the expert arrives, a retake after a narrow pass is slow and does no better.
        if not (exam.loophole or (exam.barely_passed and not contest.problem.arrives)) or overdue():
            break
    # A cost that passed is not traded for a later one that fails.
    return max(reversed(taken), key=lambda each: each[0].passed)


def _estimate(contest: Contest, cost: Cost) -> Estimate:
    differences, shown = contest.differences(), contest.players.shown
    aims = aims_of(cost, contest.curves, shown, contest.tried(), differences[:, -1].mean())
    description = f"rollouts against {len(differences):,} {contest.rivals_are}"
    if cost.alive_bonus is None:
        return Estimate(cost.vector, description, aims=aims)
    text = f"Each step alive earns {cost.alive_bonus:.3g}, and none costs more than having fallen."
    return Estimate(cost.vector, description, findings=(("good", text),), aims=aims)
