"""The shortest formula under which whatever behaves differently from the expert does worse.

That is the paper's inequality, over whole policies. The other estimators weigh given features, and
this one chooses them too.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import partial

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym._runtime.budget import announce, overdue, share_of_time
from ioc_gym.control.choices.mesh import fits_mesh
from ioc_gym.control.controllers.task import ControlTask
from ioc_gym.control.sampling.agent import Agent
from ioc_gym.control.selection import OptimalControl
from ioc_gym.data.checks.agreement import Finding
from ioc_gym.errors import InputError
from ioc_gym.estimators.evidence.candidate import Candidate, Contested
from ioc_gym.estimators.evidence.chosen import Likely
from ioc_gym.estimators.evidence.match import Match
from ioc_gym.estimators.exam.examiner import Examiner
from ioc_gym.estimators.formula.choosing import likeliest
from ioc_gym.estimators.formula.clone import practised, smoothed
from ioc_gym.estimators.formula.exact import TIE, ExactFormula, exact_numbers, exact_quadratic
from ioc_gym.estimators.formula.objective import Formula
from ioc_gym.estimators.formula.rounds import Recipe, Round, Rounds
from ioc_gym.estimators.formula.search import ties
from ioc_gym.estimators.formula.terms import Term
from ioc_gym.estimators.formula.words import aims_of
from ioc_gym.estimators.formula.writing import cost_of, features_of, rounded
from ioc_gym.estimators.learnt.caution import cautious
from ioc_gym.estimators.learnt.model import fast_model
from ioc_gym.estimators.methods.base import Estimator, Suitability
from ioc_gym.estimators.methods.entropy import CausalEntropy
from ioc_gym.estimators.methods.rollouts import Rollouts
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.problem.cost import Cost, formula_of
from ioc_gym.problem.model import Model

FEWEST_SAMPLES = 100  # for a clone
SEARCH_STEPS, COLUMN_SECONDS = 4e6, 1.5  # of a usual search: the model's, and its own for a column
PRECISION = 5e-3  # spreads, to which an imperfect expert's knots and slopes are written
BLUR = 0.1  # the choices that an exact formula may miss on a mesh, over those that a constant does
ALIKE = 0.98  # the correlation of two costs on the demonstrations, from which they are one


class FormulaSearch(Estimator):
    name = "formula"
    finds_features = can_be_exact = True
    patience = 3

    def __init__(self, recipe: Recipe | None = None) -> None:
        self.recipe = recipe or Recipe()

    def needs(self, model: Model) -> str | None:
        if model.traits.finite or model.constraints is not None:
            return "continuous states without constraints"
        return None

    def check(self, template: Cost) -> None:
        if template.horizon is not None:
            raise InputError("method='formula' is for endless plans. Leave out horizon=.")

    def suitability(self, problem: Problem) -> Suitability:
        model = problem.model
        if len(problem.samples) < FEWEST_SAMPLES or problem.template.horizon:
            return Suitability.UNSUITED
        # A fresh agent seldom finds a far ending, which other estimators are made for.
        if model.starts_anywhere:
            suits = not (model.traits.slow or (model.terminates and fits_mesh(model)))
            suits &= problem.generic_features  # The user's have estimators that can be exact.
        else:
            suits = model.traits.learnable and not problem.samples.reach_goal(model)
        return Suitability.SUITS if suits else Suitability.UNSUITED

    def price(self, problem: Problem) -> float:
        return 0  # It goes first, since the others can only weigh the generic features.

    def fit(self, problem: Problem) -> Candidate:
        real, samples = problem.model, problem.samples
        model, fault, seen = fast_model(problem, Rollouts.seconds(problem))
        if not model.starts_anywhere:
            raise InputError(f"No fast model was learnt: {fault}. Pass method='rollouts'.")
        seconds = SEARCH_STEPS * model.traits.step_seconds + COLUMN_SECONDS * len(model.names)
        announce("The search", seconds * problem.budget)
        fast = problem if model is real else problem.supposing(samples, model)
        with share_of_time(1 if fast is problem else 1 / 2):
            rounds = Rounds(fast, self.recipe)
            if not isinstance(best := _best(problem, rounds), Round):
                return best
        clone = rounds.clone if overdue() else smoothed(rounds.clone, model, fast.subsample)
        if fault and seen and seen.ended.any() and not samples.reach_goal(real):
            clone = cautious(clone, real, samples, seen, problem.rng)
        return _ranked(Examiner(problem, model), rounds, best, clone, fault)


def _best(problem: Problem, rounds: Rounds) -> Round | Match | Likely:
    """An exact formula if there is one, which only the problem's own model can show."""
    tried = rounds.descend()
    if rounds.columns.given:
        return rounds.examine()
    exact = exact_quadratic(problem, rounds.ranking, tried) or _exact_choices(
        problem, rounds, tried
    )
    if exact is None:
        best = rounds.examine()
        if not all(term.is_quadratic for term in best.formula.terms):
            exact = exact_numbers(problem, rounds.columns, best.formula)
        if exact is None:
            return best
    estimate = _estimate(rounds, exact.terms, exact.evidence.estimate.weights, exact.ties)
    return dataclasses.replace(exact.evidence, estimate=estimate)


def _exact_choices(problem: Problem, rounds: Rounds, tried: list[Formula]) -> ExactFormula | None:
    """None unless the optimum of some formula makes the expert's discrete choices."""
    if not fits_mesh(problem.model) or problem.model.terminates:
        return None
    found = likeliest(problem, rounds.ranking, rounds.clone, tried)
    terms = [rounded(term, rounds.columns, PRECISION) for term in found[0].terms]
    own = problem.in_features(features_of(terms, rounds.columns))
    # The prior for generic features would shrink the weights.
    likely = CausalEntropy().fit(dataclasses.replace(own, generic_features=False))
    if 1 - likely.agreement >= BLUR * (1 - likely.commonest):
        return None
    return ExactFormula(terms, dataclasses.replace(likely, problem=own), ties(found, TIE))


def _ranked(
    examiner: Examiner, rounds: Rounds, best: Round, clone: Agent, fault: str | None
) -> Contested:
    """The rounds may have been played on a learnt model, which may have a `fault`."""
    problem, real = examiner.problem, examiner.problem.model
    ranking, columns, formula = rounds.ranking, rounds.columns, best.formula
    order = np.argsort(-np.abs(formula.weights) * [ranking.size(term) for term in formula.terms])
    terms = [rounded(formula.terms[index], columns, PRECISION) for index in order]
    cost = cost_of(problem, columns, terms, formula.weights[order])
    problem, seen = problem.in_features(cost.features), rounds.problem.subsample
    exam = examiner.examine(cost, given=[partial(best.agent.act, real)])
    fast, trusted = cost.with_model(columns.model), exam.passed and not fault
    agent = practised(clone, fast, seen, rounds.trials, problem.rng, trusted)
    trial = None if real.starts_anywhere else examiner.mark(partial(agent.act, real))
    control = OptimalControl(ControlTask(cost, seen.states, seen.actions, agent=agent))
    estimate = _estimate(rounds, terms, cost.vector, best.ties)
    if columns.model is not problem.model:
        description = f"{estimate.description} on a learnt model"
        estimate = dataclasses.replace(estimate, description=description)
    if fault:
        text = f"There was time only for a learnt model, which is not good: {fault}."
        findings = (("approximate", text), *estimate.findings)
        estimate = dataclasses.replace(estimate, findings=findings)
    return Contested(problem, estimate, control, ranking.leads(formula), exam, None, trial)


def _estimate(
    rounds: Rounds, terms: Sequence[Term], weights: Array, tied: Sequence[Formula]
) -> Estimate:
    return Estimate(
        weights,
        f"formula against {rounds.ranking.count:,} rivals",
        aims=() if rounds.columns.given else aims_of(terms, weights, rounds.ranking),
        findings=_alternative(rounds, tied),
        fast=rounds.columns.model,
    )


def _alternative(rounds: Rounds, tied: Sequence[Formula]) -> tuple[Finding, ...]:
    """The best of the ties that is another cost than the first."""
    problem, columns, seen = rounds.problem, rounds.columns, rounds.problem.subsample
    costs = [
        cost_of(problem, columns, [rounded(term, columns, PRECISION) for term in terms], weights)
        for terms, weights, _ in tied
    ]
    for other in costs[1:]:
        paid = [cost(seen.states, seen.actions) for cost in (costs[0], other)]
        with np.errstate(all="ignore"):
            if np.corrcoef(paid)[0, 1] < ALIKE:
                text = f"Another formula does as well: {formula_of(other, digits=3)}."
                return (("good", f"{text} Other starts may tell them apart."),)
    return ()
