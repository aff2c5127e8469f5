"""Weights under which the expert beats everything that their optimisers can find.

The paper asks that nothing in a box beats the expert. With many states no basis covers a box, and
with contacts derivatives mislead. So here its constraints are generated where they bind, by
optimising the cost. That needs only steps of the model.
"""

from __future__ import annotations

import math
from functools import partial

from ioc_gym._runtime import cores
from ioc_gym._runtime.budget import announce, overdue, seconds_left
from ioc_gym.control.choices.mesh import fits_mesh
from ioc_gym.control.controllers.task import ControlTask
from ioc_gym.control.sampling.coarse_model import coarse_model_of
from ioc_gym.control.sampling.optimiser import COPIES, STEPS, sampling_price
from ioc_gym.control.sampling.practice import in_units
from ioc_gym.control.sampling.reference import SHORTEST_HORIZON, Reference
from ioc_gym.control.selection import OptimalControl
from ioc_gym.control.table import fits_table
from ioc_gym.data.checks.agreement import Finding
from ioc_gym.errors import InputError
from ioc_gym.estimators.evidence.candidate import Contested
from ioc_gym.estimators.exam.examiner import Examiner, steps_for
from ioc_gym.estimators.game.aims import aims_of
from ioc_gym.estimators.game.arrivals import ArrivalContest
from ioc_gym.estimators.game.curves import generic_curves, only_distances, with_curves
from ioc_gym.estimators.game.players import Players
from ioc_gym.estimators.game.stretches import StretchContest
from ioc_gym.estimators.game.trainer import PRACTICE_BUDGET, Trainer
from ioc_gym.estimators.methods.base import Estimator, Suitability
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model

USUAL_STEPS, FIXED_STEPS = 1.5e6, 5e4  # of a whole fit: at a budget of 1, and whatever the budget
USUAL_EVALUATIONS = 1e10  # of the model, which pay for fewer steps of a costly simulator
LEARNING_SECONDS = 2e-5  # of the networks' work on a step
# Of a fresh policy's rounds, for a warm start: in the game, and after the exam.
WARM_POLICY_SHARE, LAST_SHARE = 0.5, 0.3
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
        usual = min(USUAL_STEPS, USUAL_EVALUATIONS / sampling_price(problem.model))
        steps = usual * problem.budget + FIXED_STEPS
        each = problem.model.traits.step_seconds
        return steps * (each / cores() + LEARNING_SECONDS) * bool(each)

    def fit(self, problem: Problem) -> Contested:
        if problem.samples.typical_run < SHORTEST_HORIZON:
            raise InputError(
                f"method='rollouts' needs episodes of at least {SHORTEST_HORIZON} successive "
                f"steps, and most here have {problem.samples.typical_run}. Pass longer episodes."
            )
        if FIXED_STEPS * problem.model.traits.step_seconds / cores() > max(seconds_left(), 0):
            raise InputError("This environment's steps are too slow for that. Raise max_seconds=.")
        announce("The game on copies of the environment", self.seconds(problem))
        reference = Reference.of(problem.model, problem.samples, problem.rng)
        coarse_model, arrives = coarse_model_of(problem.model, reference), problem.arrives
        players = Players(
            coarse_model, reference, problem.samples.typical_run, arrives, problem.rng
        )
        examiner, generic = Examiner(problem), generic_curves(problem)
        problem, curves = with_curves(problem, generic)
        contest = (ArrivalContest if arrives else StretchContest)(problem, curves, players)
        rounds = math.ceil(problem.budget * steps_for(coarse_model, reference) / (COPIES * STEPS))

        trainer = Trainer(
            players, sum(bool(c.closing) for c in generic), problem.budget, self.weigh
        )
        # Distances leave few loopholes, so their exam comes sooner, and soonest if steps are slow.
        if reference.binding or coarse_model.starts_anywhere:
            contest.play(players.fresh_policy(), rounds, "First policy")
            provisional = contest.cost
        else:  # Baselines never move an object, so any one term would set them apart.
            provisional = only_distances(contest.cost, curves, players.shown)
        actor_critic = trainer.practised(provisional, (0, 0.5))
        contest.play(
            players.warm_policy(actor_critic), math.ceil(WARM_POLICY_SHARE * rounds), "A warm start"
        )
        taken = []
        for retake in range(EXAMS):
            if retake or reference.binding:
                contest.play(players.fresh_policy(), rounds, "Next policy")
            cost, scatter = contest.cost, contest.standard_errors
            exam = examiner.examine(cost, given=contest.fresh_policies(cost, rounds))
            graduate = players.graduate() if exam.passed and not reference.binding else None
            taken.append((exam, cost, scatter, graduate))
            # Where the expert arrives, a retake after a narrow pass is slow and does no better.
            if not (exam.loophole or (exam.barely_passed and not arrives)) or overdue():
                break
        # A cost that passed is not traded for a later one that fails.
        exam, cost, scatter, graduate = max(reversed(taken), key=lambda each: each[0].passed)
        if graduate is not None:
            trainer.consider(graduate)
        actor_critic, sitting = trainer.practised(cost, (0.5, 1)), None
        if not (exam.passed or exam.loophole or exam.obstacle or contest.stalled):
            warm_policy = players.warm_policy(actor_critic)
            contest.train(warm_policy, cost, int(LAST_SHARE * rounds), "A warm start")
            sitting = examiner.sit(cost, warm_policy.act)
        act = partial(actor_critic.act, coarse_model)
        mark = None if coarse_model.starts_anywhere else examiner.mark(act)

        margins, description = contest.margins(cost), f"rollouts against {contest.description}"
        more_ended = contest.differences[:, -1].mean()
        aims = aims_of(cost, curves, players.shown, contest.tried, more_ended)
        control = OptimalControl(
            ControlTask(cost, reference.states, reference.actions, actor_critic=actor_critic)
        )
        estimate = Estimate(cost.vector, description, findings=_bonus(cost), aims=aims)
        return Contested(problem, estimate, control, margins, exam, sitting, mark, scatter)


def _bonus(cost: Cost) -> tuple[Finding, ...]:
    if (bonus := cost.alive_bonus) is None:
        return ()
    text = f"Each step alive earns {bonus:.3g}, and none costs more than having fallen."
    return (("good", text),)
