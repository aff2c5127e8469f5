"""Feedback laws with unknown numbers, which are known by their actions at some samples."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Protocol, Self

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.estimators.evidence.newton import Prior
from ioc_gym.estimators.evidence.oracles import Oracle, PlannerOracle, Response, smooth_oracle
from ioc_gym.estimators.inference.unknowns import WIDE, Chart, Unknowns
from ioc_gym.estimators.problem import PROBES, Problem
from ioc_gym.estimators.tolerances import NEGLIGIBLE, ROUNDING
from ioc_gym.wsos.basis import vandermonde


class Law(Protocol):
    @property
    def samples(self) -> Samples: ...

    @property
    def affine(self) -> bool:
        """Whether it is, in the states, wherever no action meets a bound."""

    def at(self, samples: Samples) -> Self: ...

    def actions(self, numbers: Array) -> Array | None:
        """None if the numbers have no optimal policy."""

    def linearised(self, numbers: Array) -> tuple[Array, Array]:
        """The actions, and their slopes by the numbers on a last axis."""


@dataclasses.dataclass(frozen=True)
class Optimal:
    """The optimal policy of the cost. The oracle keeps its plans from one call to the next."""

    unknowns: Unknowns
    oracle: Oracle

    @classmethod
    def of(cls, unknowns: Unknowns) -> Optimal:
        """A cost may be quadratic at the first guesses alone, as when a power is sought."""
        problem, first = unknowns.problem, unknowns.first(np.zeros(unknowns.count))
        nudged = unknowns.posed(problem, first * (1 - NEGLIGIBLE) + NEGLIGIBLE)
        return cls(unknowns, smooth_oracle(nudged, problem.samples).on(problem))

    @property
    def samples(self) -> Samples:
        return self.oracle.samples

    @property
    def affine(self) -> bool:
        return not isinstance(self.oracle, PlannerOracle)

    def at(self, samples: Samples) -> Optimal:
        oracle = self.oracle.at(samples).on(self.unknowns.problem.supposing(samples))
        return Optimal(self.unknowns, oracle)

    def actions(self, numbers: Array) -> Array | None:
        return None if (response := self._response(*numbers)) is None else response.actions

    def linearised(self, numbers: Array) -> tuple[Array, Array]:
        if (here := self._response(*numbers)) is None:  # A planner may lose a minimum that it had.
            actions = self.samples.actions
            return np.zeros_like(actions), np.zeros((*actions.shape, len(numbers)))

        def near(nudged: Array) -> Array:
            return (self._response(*nudged) or here).actions

        others = self.unknowns.differences(near, numbers, here.actions)
        return here.actions, np.concatenate([here.jacobian, others], axis=2)

    def chart(self, numbers: Array) -> Chart:
        """Actions do not show a cost's scale, so its most important weight is held."""
        problem = self.unknowns.posed(self.unknowns.problem, numbers)
        weights = numbers[: self.unknowns.count]
        sizes = np.abs(weights * problem.scales)
        spreads = WIDE * np.linalg.norm(sizes) / problem.scales
        return self.unknowns.chart(numbers, Prior(spreads, self.positive, weights), sizes.argmax())

    @cached_property
    def positive(self) -> Array:
        """The weights that were declared so, and those of convex penalties: to reward one of
        those would leave no optimal policy."""
        problem, rng = self.unknowns.problem, np.random.default_rng(0)
        region, n = problem.region, problem.model.n_states
        ends = rng.uniform(region.low, region.high, (2, PROBES, len(region.low)))
        points = np.array([*ends, ends.mean(axis=0)])
        with np.errstate(all="ignore"):
            one, other, middle = problem.template.features(points[..., :n], points[..., n:], True)
            sag = ((one + other) / 2 - middle) / problem.scales
        convex = (sag.min(axis=0) > -ROUNDING) & (sag.max(axis=0) > ROUNDING)
        return np.asarray(problem.nonnegative | (problem.penalties & convex))

    @cached_property
    def _response(self) -> Callable[..., Response | None]:
        """A closed form's answers at one point and its nudges are kept. A plan may yet improve."""
        return lru_cache((2 + len(self.unknowns.names)) * self.affine)(self._solved)

    def _solved(self, *values: float) -> Response | None:
        numbers = np.array(values)
        self.oracle.problem = self.unknowns.posed(self.oracle.problem, numbers)
        return self.oracle(numbers[: self.unknowns.count])


@dataclasses.dataclass(frozen=True)
class Linear:
    """The baseline, whose numbers are its gains in spreads. At `degree` 0 it is a constant."""

    problem: Problem
    samples: Samples
    degree: int = 1
    affine = True

    def at(self, samples: Samples) -> Linear:
        return dataclasses.replace(self, samples=samples)

    def least_squares(self) -> Array:
        design, shown = self._design(self.samples.states), self.samples.actions
        return np.linalg.lstsq(design, shown / self.problem.spread, rcond=ROUNDING)[0].ravel()

    def __call__(self, numbers: Array, states: Array) -> Array:
        gains = numbers.reshape(-1, self.problem.model.n_actions)
        return self._design(states) @ gains * self.problem.spread

    def actions(self, numbers: Array) -> Array:
        return self(numbers, self.samples.states)

    def linearised(self, numbers: Array) -> tuple[Array, Array]:
        slopes = [self.actions(direction) for direction in np.eye(len(numbers))]
        return self.actions(numbers), np.stack(slopes, axis=2)

    def _design(self, states: Array) -> Array:
        return vandermonde(self.problem.region[: states.shape[1]].to_unit(states), self.degree)
