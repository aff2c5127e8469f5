"""Maximum likelihood over the weights and whatever else was asked, for a noisy expert."""

from __future__ import annotations

from ioc_gym.errors import InputError
from ioc_gym.estimators.evidence.likelihood import MOST_TERMS
from ioc_gym.estimators.inference.continuous import has_paths, of_actions
from ioc_gym.estimators.inference.estimated import Estimated
from ioc_gym.estimators.inference.softmax import of_choices
from ioc_gym.estimators.methods.base import Estimator, Suitability
from ioc_gym.estimators.methods.entropy import CausalEntropy
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.model import Model


class MaximumLikelihood(Estimator):
    name = "likelihood"

    def needs(self, model: Model) -> str | None:
        if model.traits.finite or not model.lacks_for_slopes:
            return None
        return f"a finite system, or {model.lacks_for_slopes}"

    def suitability(self, problem: Problem) -> Suitability:
        """`auto` does not try it in turn. It follows the others, where the expert is noisy."""
        return Suitability.UNSUITED

    def fit(self, problem: Problem) -> Estimated:
        if problem.model.traits.finite:
            if problem.occupancy is not None:
                raise InputError("A likelihood needs the expert's actions. Pass episodes.")
            if len(problem.template.features) >= MOST_TERMS:
                raise InputError(f"Errors need under {MOST_TERMS:,} features. Pass fewer.")
            return of_choices(CausalEntropy().fit(problem))
        if problem.needs_sampling:
            raise InputError(
                "The likelihood follows the model's slopes, which mislead where bodies touch. "
                f"Leave out {problem.question.arguments or 'method='}."
            )
        if problem.question.match == "trajectories" and not has_paths(problem):
            raise InputError(
                "match='trajectories' needs successive steps, and a state that the actions move. "
                "Pass episodes, or leave it out."
            )
        return of_actions(problem)
