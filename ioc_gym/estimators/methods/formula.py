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
from ioc_gym.estimators.exam.examiner import Examiner
from ioc_gym.estimators.formula.choosing import likeliest
from ioc_gym.estimators.formula.clone import smoothed
from ioc_gym.estimators.formula.controller import practised
from ioc_gym.estimators.formula.exact import PRICE, ExactFormula, exact_numbers, matching_quadratics
from ioc_gym.estimators.formula.objective import Formula
from ioc_gym.estimators.formula.recipe import Recipe
from ioc_gym.estimators.formula.rounds import Round, Rounds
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
TIE = 0.08  # in the objective of the rounds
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
            rounds = Rounds(fast, self.recipe.within(problem.budget))
            best = _best(problem, rounds)
        if isinstance(best, ExactFormula):
            tie = _alternative(rounds, best.tried, PRICE)  # It may be a whole term longer.
            estimate = _estimate(rounds, best.terms, best.evidence.estimate.weights, *tie)
            return dataclasses.replace(best.evidence, estimate=estimate)
        clone = rounds.clone if overdue() else smoothed(rounds.clone, model, fast.subsample)
        if fault and seen and seen.ended.any() and not samples.reach_goal(real):
            clone = cautious(clone, real, samples, seen, problem.rng)
        return _ranked(problem, rounds, best, clone, fault)


def _best(problem: Problem, rounds: Rounds) -> Round | ExactFormula:
    """An exact formula if there is one, which only the problem's own model can show."""
    rounds.descend()
    if rounds.columns.given:
        return rounds.examine()
    has_oracle = not problem.model.lacks_for_slopes and problem.refine is not False
    if has_oracle and (exact := exact_numbers(problem, rounds, matching_quadratics(rounds))):
        return exact
    if exact := _exact_choices(problem, rounds):
        return exact
    best = rounds.examine()
    if has_oracle and not all(term.is_quadratic for term in best.tried[0].terms):
        return exact_numbers(problem, rounds, best.tried[:1]) or best
    return best


def _exact_choices(problem: Problem, rounds: Rounds) -> ExactFormula | None:
    """None unless the optimum of some formula makes the expert's discrete choices."""
    if not fits_mesh(problem.model) or problem.model.terminates:
        return None
    tried = likeliest(problem, rounds)
    terms = [rounded(term, rounds.columns) for term in tried[0].terms]
    own = problem.in_features(features_of(terms, rounds.columns))
    # The prior for generic features would shrink the weights.
    likely = CausalEntropy().fit(dataclasses.replace(own, generic_features=False))
    if 1 - likely.agreement >= BLUR * (1 - likely.commonest):
        return None
    return ExactFormula(terms, dataclasses.replace(likely, problem=own), tried)


def _ranked(
    real: Problem, rounds: Rounds, best: Round, clone: Agent, fault: str | None
) -> Contested:
    """The rounds may have been played on a learnt model, which may have a `fault`."""
    model, seen, formula = real.model, rounds.problem.subsample, best.tried[0]
    sizes = np.abs(formula.weights) * [rounds.ranking.size(term) for term in formula.terms]
    order = np.argsort(-sizes)
    terms = [rounded(formula.terms[index], rounds.columns) for index in order]
    cost = cost_of(real, rounds.columns, terms, formula.weights[order])
    findings = _alternative(rounds, best.tried, TIE)
    if fault:
        text = f"There was time only for a learnt model, which is not good: {fault}."
        findings.insert(0, ("approximate", text))
    estimate = _estimate(rounds, terms, cost.vector, *findings)

    examiner = Examiner(real, rounds.problem.model)
    exam = examiner.examine(cost, given=[partial(best.agent.act, model)])
    agent = practised(clone, rounds, cost, trusted=exam.passed and not fault)
    trial = None if model.starts_anywhere else examiner.mark(partial(agent.act, model))
    control = OptimalControl(ControlTask(cost, seen.states, seen.actions, agent=agent))
    leads = rounds.ranking.leads(formula)
    return Contested(real.in_features(cost.features), estimate, control, leads, exam, None, trial)


def _estimate(rounds: Rounds, terms: Sequence[Term], weights: Array, *found: Finding) -> Estimate:
    model, count = rounds.problem.model, len(rounds.ranking.distances)
    description = f"formula against {count:,} rivals{' on a learnt model' * model.traits.learnt}"
    aims = () if rounds.columns.given else aims_of(terms, weights, rounds.ranking)
    return Estimate(weights, description, findings=found, aims=aims, fast=model)


def _alternative(rounds: Rounds, tried: Sequence[Formula], slack: float) -> list[Finding]:
    """Of formulas in order, name the best that is another cost than the first and nearly ties."""
    problem, columns, seen = rounds.problem, rounds.columns, rounds.problem.subsample
    first, *others = (
        cost_of(problem, columns, [rounded(term, columns) for term in terms], weights)
        for terms, weights, objective in tried
        if objective <= tried[0].objective + slack
    )
    for other in others:
        paid = [cost(seen.states, seen.actions) for cost in (first, other)]
        with np.errstate(all="ignore"):
            if np.corrcoef(paid)[0, 1] < ALIKE:
                text = f"Another formula does as well: {formula_of(other, digits=3)}."
                return [("good", f"{text} Other starts may tell them apart.")]
    return []
