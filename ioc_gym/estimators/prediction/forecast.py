"""Score and simulate a fit on any episodes."""

from __future__ import annotations

import dataclasses
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from ioc_gym._runtime import Array, one_blas_thread, progress
from ioc_gym.control.simulation import record
from ioc_gym.data.checks.inspection import inspect
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.recorded import Recorded
from ioc_gym.data.in_model.samples import Samples, with_previous_actions
from ioc_gym.data.in_model.terms import in_outer_terms
from ioc_gym.errors import InputError, PlanWarning
from ioc_gym.estimators.evidence.choices import stages_of
from ioc_gym.estimators.fit import Fit
from ioc_gym.estimators.inference.groups import rows_of
from ioc_gym.estimators.prediction.predictors import Predictor, baselines, of_control
from ioc_gym.estimators.problem import Problem
from ioc_gym.estimators.question import check_labels, labels_of
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import rollout

Part = tuple[Predictor, Recorded]


@dataclasses.dataclass(frozen=True)
class Forecast:
    """A fit, and the demonstrations that it is of, from which the baselines learn too."""

    fit: Fit
    demonstrations: Demonstrations

    @one_blas_thread()
    def score(self, episodes: Demonstrations, groups: Any = None) -> dict[str, Any]:
        whole = self.recorded(episodes)
        plain = {name: _scores([(each, whole)]) for name, each in self._baselines.items()}
        own = _scores(self.parts(episodes, whole, groups))
        return {"steps": len(whole.samples), **own, "baselines": plain}

    @one_blas_thread()
    def simulate(
        self, episodes: Demonstrations, draws: int, groups: Any, rng: np.random.Generator
    ) -> Demonstrations:
        model = self._problem.model
        runs = drawn_runs(self.parts(episodes, self.recorded(episodes), groups), draws, rng)
        return Demonstrations.of(in_outer_terms(record(model, runs), plain_of(model).view))

    def recorded(self, episodes: Demonstrations) -> Recorded:
        problem, samples = self._problem, self._samples(episodes)
        if problem.model.traits.finite and samples.linked.any():
            stages_of(samples, problem.template.horizon)  # It refuses episodes beyond the horizon.
        return Recorded(problem.model, samples, problem.exogenous)

    def parts(self, episodes: Demonstrations, whole: Recorded, groups: Any) -> list[Part]:
        """Each group's predictor and share of the `whole`. A new group gets the common cost."""
        if groups is None:
            return [(self._common, whole)]
        if not self.fit.groups:
            raise InputError("The fit has no groups. Pass groups= to CostLearner too.")
        check_labels(labels := labels_of(groups), episodes)
        if self.fit.groups.keys().isdisjoint(labels):
            raise InputError(
                f"None of these labels, such as {labels[0]!r}, is among the fit's, such as "
                f"{next(iter(self.fit.groups))!r}. Pass the same, or leave groups= out."
            )
        parts, problem = [], self._problem
        trained = rows_of(self.fit.labels, problem.samples.sources)
        for label, rows in rows_of(labels, whole.samples.sources).items():
            predictor = self._common
            if label in self.fit.groups:
                own = problem.supposing(problem.samples.take(trained[label]))
                predictor = self._predictor(self.fit.groups[label], own)
            parts.append((predictor, dataclasses.replace(whole, samples=whole.samples.take(rows))))
        return parts

    @cached_property
    def _problem(self) -> Problem:
        cost, samples = self.fit.control.task.cost, self._samples(self.demonstrations)
        return Problem(cost, samples, np.zeros(len(cost.features), bool), np.random.default_rng(0))

    @cached_property
    def _baselines(self) -> dict[str, Predictor]:
        return baselines(self._problem)

    @cached_property
    def _common(self) -> Predictor:
        return self._predictor(self.fit, self._problem)

    def _samples(self, episodes: Demonstrations) -> Samples:
        model = self.fit.control.task.cost.model
        return with_previous_actions(inspect(episodes, plain_of(model)).samples, model)

    def _predictor(self, fit: Fit, problem: Problem) -> Predictor:
        return of_control(fit.control, fit.inference.lapses if fit.inference else 0, problem)


def drawn_runs(parts: list[Part], draws: int, rng: np.random.Generator) -> Trajectory:
    """Draw after draw, each with all the runs in their order.

    A single draw of continuous actions is the controller's own, without noise.
    """
    model, steps = parts[0][1].model, max(len(each.rows) for _, each in parts)
    if not model.starts_anywhere:
        raise InputError(f"Predicted paths need {model.lacks_for_slopes}.")
    runs = [_run(part, draws, rng if draws > 1 or model.labels else None, steps) for part in parts]
    sources = [each.samples.sources[each.rows[0]] for _, each in parts]
    firsts = np.concatenate([np.tile(each, draws) for each in sources])
    which = np.concatenate([np.repeat(np.arange(draws), len(each)) for each in sources])
    joined = Trajectory(*(np.concatenate(each, axis=1) for each in zip(*runs, strict=True)))
    return joined.of_copies(np.lexsort([firsts, which]))


def _run(part: Part, draws: int, rng: np.random.Generator | None, steps: int) -> Trajectory:
    predictor, recorded = part
    vector, lengths = recorded.vector(draws, rng), np.tile(recorded.lengths, draws)
    policy, ticks = predictor.policy(len(lengths), rng), progress(range(steps), "Simulating")
    with warnings.catch_warnings(action="ignore", category=PlanWarning):
        return rollout(vector, policy, ticks, lambda ages: ages >= lengths)


def _scores(parts: list[Part]) -> dict[str, Any]:
    model, steps = plain_of(parts[0][1].model), sum(len(each.samples) for _, each in parts)
    with warnings.catch_warnings(action="ignore", category=PlanWarning):
        total, errors = np.sum([predictor.judged(each) for predictor, each in parts], axis=0)
    squares = np.full(model.n_states, np.nan)
    if model.starts_anywhere and any(each.samples.linked.any() for _, each in parts):
        squares = np.mean(np.square(np.concatenate(list(map(_path_errors, parts)))), axis=0)
    return {
        "log_likelihood": float(total),
        "action_error": float(errors / steps),
        "trajectory_error": dict(zip(model.state_names, squares.tolist(), strict=False)),
    }


def _path_errors(part: Part) -> Array:
    """The states' errors after every step. Discrete actions are drawn alike for every predictor."""
    recorded = part[1]
    model, samples = recorded.model, recorded.samples
    run = _run(part, 1, np.random.default_rng(0) if model.labels else None, len(recorded.rows))
    errors = model.difference(recorded.as_samples(run.states)[0], samples.states)
    return errors[np.roll(samples.linked, 1)]
