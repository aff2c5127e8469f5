"""The *numbers* that a likelihood is asked about: the weights, any parameters, and the discount."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import special

from ioc_gym._runtime import Array, rms
from ioc_gym.estimators.evidence.estimates import by_name
from ioc_gym.estimators.evidence.newton import Prior
from ioc_gym.estimators.problem import PROBES, Problem
from ioc_gym.estimators.question import DISCOUNT

WIDE = 10.0  # a prior's spread: of a logarithm, of log odds, or in a number's own size
WIDE_DISCOUNT = 2.0  # the same, for the discount itself
NUDGE = 1e-4  # of a number's size, for a difference quotient
DIGITS = 7
NEAREST_END = 1e-6  # of the discount to 0 or 1


@dataclasses.dataclass(frozen=True)
class Chart:
    """Coordinates about some numbers, in which a search meets no bound.

    Those that are `logged` stay positive, and the `discount` stays between 0 and 1. Only the `free`
    ones move. `spreads` are of a wide prior on the numbers themselves, about the `centre`.
    """

    origin: Array
    centre: Array
    spreads: Array
    free: Array
    logged: Array
    discount: Array

    @classmethod
    def plain(cls, origin: Array) -> Chart:
        none = np.zeros(len(origin), bool)
        return cls(origin, origin, np.full(len(origin), WIDE), ~none, none, none)

    @property
    def prior(self) -> Prior:
        """The prior on the coordinates, which are 0 at the origin."""
        bent = self.logged | self.discount
        spreads, centre = np.where(bent, WIDE, self.spreads), ~bent * (self.centre - self.origin)
        return Prior(spreads[self.free], np.zeros(self.free.sum(), bool), centre[self.free])

    def numbers(self, coordinates: Array) -> Array:
        moves = np.zeros(len(self.origin))
        moves[self.free] = coordinates
        numbers = self.origin + moves
        numbers[self.logged] = self.origin[self.logged] * np.exp(moves[self.logged])
        odds = special.logit(self.origin[self.discount]) + moves[self.discount]
        numbers[self.discount] = special.expit(odds).clip(NEAREST_END, 1 - NEAREST_END)
        return numbers

    def slopes(self, numbers: Array) -> Array:
        """The slopes of the numbers by the coordinates, indexed (number, coordinate)."""
        own = np.select([self.logged, self.discount], [numbers, numbers * (1 - numbers)], 1.0)
        return np.diag(own)[:, self.free]


@dataclasses.dataclass(frozen=True)
class Unknowns:
    """Splits the numbers, of which the first `count` are weights."""

    problem: Problem
    count: int

    @property
    def names(self) -> list[str]:
        """The names of the numbers after the weights."""
        return list(self.problem.question.guesses)

    def first(self, weights: Array) -> Array:
        return np.r_[weights, list(self.problem.question.guesses.values())]

    def parameters(self, numbers: Array) -> dict[str, float]:
        return by_name(self.names, numbers[self.count :])

    def rounded(self, numbers: Array) -> Array:
        """With parameters that are short enough to read in a formula."""
        short = [float(f"{value:.{DIGITS}g}") for value in numbers[self.count :]]
        return np.r_[numbers[: self.count], short]

    def posed(self, problem: Problem, numbers: Array) -> Problem:
        """That problem, with these numbers in its features and its discount."""
        if not self.names:
            return problem
        template = problem.question.template(problem.template, self.parameters(numbers))
        return dataclasses.replace(problem, template=template)

    def differences(self, function: Callable[[Array], Array], numbers: Array, at: Array) -> Array:
        """The slopes by the numbers after the weights, on a last axis. `at` is its value here."""
        slopes = np.zeros((*at.shape, len(self.names)))
        sizes = np.minimum(self._sizes(numbers), np.maximum(np.abs(numbers[self.count :]), 1))
        for index, name in enumerate(self.names):
            nudged, step = numbers.copy(), NUDGE * sizes[index]
            if name == DISCOUNT:  # The values change with 1 / (1 - discount).
                step = NUDGE * (1 - numbers[-1] + NUDGE**0.5) * (-1 if numbers[-1] > 1 / 2 else 1)
            nudged[self.count + index] += step
            slopes[..., index] = (function(nudged) - at) / step
        return slopes

    def chart(self, numbers: Array, prior: Prior, held: np.intp | None = None) -> Chart:
        """A chart about these numbers, with this `prior` on the weights. One may be `held`."""
        values, places = numbers[self.count :], np.arange(len(numbers))
        discount = (places == places[-1]) & (DISCOUNT in self.names)
        sizes = np.abs([self._sizes(numbers), values, self.first(values[:0])]).max(axis=0)
        spreads = np.where(discount, WIDE_DISCOUNT, np.r_[prior.spreads, WIDE * sizes])
        centre = np.r_[np.broadcast_to(prior.centre, self.count), values]
        logged = np.pad(prior.positive, (0, len(values)))
        return Chart(numbers, centre, spreads, places != held, logged, discount)

    def _sizes(self, numbers: Array) -> Array:
        """For each parameter, the change that moves some feature by its spread."""
        sizes, seen = np.ones(len(self.names)), self.problem.subsample
        x, a = (each[:: len(seen) // PROBES + 1] for each in (seen.states, seen.actions))
        for index in range(len(self.problem.question.parameters)):
            nudged, size = numbers.copy(), abs(numbers[self.count + index]) or 1
            nudged[self.count + index] += NUDGE * size
            here, there = (self.posed(self.problem, each).template for each in (numbers, nudged))
            with np.errstate(all="ignore"):
                values = here.features(x, a, True)
                change = there.features(x, a, True) - values
                rates = rms(change, axis=0) / values.std(axis=0) / (NUDGE * size)
            fastest = rates[np.isfinite(rates)].max(initial=0)
            sizes[index] = min(1 / fastest, max(size, 1) / NUDGE) if fastest else size
        return sizes
