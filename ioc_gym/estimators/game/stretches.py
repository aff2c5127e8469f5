"""The game against an expert that goes on, whose stretches of steps must beat the rivals'."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.game.contest import Contest
from ioc_gym.estimators.game.cost_update import CostUpdate
from ioc_gym.estimators.game.curves import EFFORT, Curve, size_of, with_less_sway
from ioc_gym.estimators.game.players import Players
from ioc_gym.estimators.game.rivals import Stretches
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.cost import Cost, altered
from ioc_gym.problem.trajectory import Trajectory

REFIT_EVERY, REFIT_STEPS = 3, 20  # stretches between refits, and the solver's steps in one
UNCAPPED = 0.9  # of the rivals' steps, on which the bonus for staying alive outweighs the cost
LIVING_WAGE = 0.5  # what the worst of those still earns, against what the expert earns beyond it


class StretchContest(Contest):
    """Any ending is a fall, and the bonus is for staying alive."""

    def __init__(self, problem: Problem, curves: list[Curve], players: Players) -> None:
        super().__init__(problem, players)
        self._curves, distances = curves, [each for each in curves if each.closing]
        self._rivals = Stretches(
            problem.template, problem.samples, players.reference.horizon, distances
        )
        self._cost_update = _cost_update(problem, curves, players)
        self.sizes, self.refit_every = self._cost_update.sizes, REFIT_EVERY * self._rivals.rounds
        self._open(2 * self._rivals.length)

    @property
    def differences(self) -> Array:
        return self._rivals.differences

    @property
    def description(self) -> str:
        return f"{len(self.differences):,} rivals of {self._rivals.length} steps"

    def margins(self, cost: Cost) -> Array:
        return self.differences @ np.r_[cost.vector, cost.alive_bonus or 0]

    def _keep(self, steps: Trajectory) -> None:
        self._rivals.add(steps)

    def _answer(self, start: Array | None) -> Array:
        return self._cost_update.weights(self.differences, start, REFIT_STEPS)

    def _mean_answer(self) -> Array:
        names = [*self.problem.template.features, ""]
        return with_less_sway(super()._mean_answer(), self.sizes, names, self._curves)

    def _with_bonus(self, cost: Cost, bonus: float) -> Cost:
        """The cost update says only whether falls are bad. Its own bonus is whatever outweighs the
        rivals' gains from falling: on a runner too little to live on, on a pole all that counts."""
        return altered(cost, alive_bonus=self._living(cost)) if bonus > 0 else cost

    def _living(self, cost: Cost) -> float:
        """An agent must earn something at the start, and in most of its clumsy steps."""
        reference = self.players.reference
        with np.errstate(all="ignore"):
            poor = np.nanquantile(cost(*self.tried), UNCAPPED)
        poor = max(poor, cost(reference.starts, reference.action_mean).max())
        usual = cost(reference.states, reference.actions)
        return float(poor + LIVING_WAGE * (max(poor - usual.mean(), usual.std()) or 1.0))


def _cost_update(problem: Problem, curves: list[Curve], players: Players) -> CostUpdate:
    """The last column, for being alive, is free of the lasso."""
    terms: dict[str, tuple[float, float, bool]] = {}
    closes = any(curve.closing for curve in curves)
    for curve in curves:
        # Effort sets the pace at which a distance is closed, and flailing's would dwarf that.
        paces = closes and curve.name == EFFORT
        baseline = players.shown if paces else players.wild
        size = size_of(curve, players.shown, baseline)
        terms |= {p.name: (p.price, size**p.power, p.signed) for p in curve.pieces}
    columns = [*(terms[name] for name in problem.template.features), (0.0, 1.0, False)]
    prices, sizes, signed = map(np.array, zip(*columns, strict=True))
    return CostUpdate(prices, sizes, signed & ~np.r_[problem.nonnegative, False])
