"""The game against an expert that goes on, whose stretches of steps must beat the rivals'.

A stretch is a row of mean features, and goes on from one episode into the next. An episode that
ends stays ended for as long as a player looks ahead, and that time has no features. A last column
is -1 while an episode runs, so that its weight is the bonus for staying alive.
"""

from __future__ import annotations

import math

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.control.sampling.optimiser import STEPS
from ioc_gym.control.sampling.reference import FORESIGHT
from ioc_gym.estimators.game.contest import Contest
from ioc_gym.estimators.game.cost_update import CostUpdate
from ioc_gym.estimators.game.curves import Curve, natural_units, with_less_sway
from ioc_gym.estimators.game.partners import Partners
from ioc_gym.estimators.game.players import WATCHED, Players
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.cost import Cost, altered
from ioc_gym.problem.trajectory import Trajectory

STRETCH = 2  # horizons; a shorter one could beat the expert by luck, or by half a stride
MOST_RIVALS, MOST_SHOWN = 6000, 600  # stretches in a refit: the rivals', and the expert's
REFIT_EVERY, REFIT_STEPS = 3, 20  # stretches between refits, and the solver's steps in one
UNCAPPED = 0.9  # of the rivals' steps, on which the bonus for staying alive outweighs the cost
LIVING_WAGE = 0.5  # what the worst of those still earns, against what the expert earns beyond it


class StretchContest(Contest):
    """Any ending is a fall. The bonus is for staying alive, and is free of the lasso."""

    def __init__(self, problem: Problem, curves: list[Curve], players: Players) -> None:
        super().__init__(problem, curves, players)
        self._rounds = math.ceil(STRETCH * players.reference.horizon / STEPS)  # of a stretch
        self._pending: list[Trajectory] = []
        length = self._rounds * STEPS
        self.refit_every, self.rivals_are = REFIT_EVERY * self._rounds, f"rivals of {length} steps"
        self._expert = self._demonstrated(length).mean(axis=0)
        distances = [each.measure for each in curves if each.closing]
        self._partners = Partners(problem.samples, distances) if distances else None

        units = natural_units(curves, players.shown, players.wild)
        self.sizes = np.array([*(units[name] for name in problem.template.features), 1])
        positive, negative = np.ones(len(self.sizes), bool), np.r_[self._signed, False]
        self._update = CostUpdate(np.r_[self._prices, 0], positive, negative)
        self._open(2 * length)

    def differences(self) -> Array:
        rows = super().differences()
        return rows[np.linspace(0, len(rows) - 1, min(len(rows), MOST_RIVALS)).astype(int)]

    def _keep(self, steps: Trajectory) -> None:
        self._pending.append(steps.of_copies(slice(WATCHED)))
        if len(self._pending) < self._rounds:
            return
        whole, self._pending = Trajectory.joined(self._pending), []
        running = 1 / (1 + FORESIGHT * self.players.reference.horizon * whole.ended.mean(axis=0))
        rivals = self._stretches(whole.states, whole.actions) * running[:, None]
        expert = self._stretches(*self._partners.of(whole)) if self._partners else self._expert
        self._differences.append(rivals - expert)

    def _answer(self, start: Array) -> Array:
        return self._update.soft_maximum(self.differences(), self.sizes, start, REFIT_STEPS)

    def _mean_answer(self) -> Array:
        names = [*self.problem.template.features, ""]
        return with_less_sway(super()._mean_answer(), self.sizes, names, self.curves)

    def _with_bonus(self, cost: Cost, bonus: float) -> Cost:
        """An agent must earn something at the start, and in most of its clumsy steps.

        The cost update says only whether falls are bad. Its own bonus is whatever outweighs the
        rivals' gains from falling: on a runner too little to live on, on a pole all that counts.
        """
        if bonus <= 0:
            return cost
        reference, usual = self.players.reference, cost(*self.players.shown)
        with np.errstate(all="ignore"):
            poor = np.nanquantile(cost(*self.tried()), UNCAPPED)
        poor = max(poor, cost(reference.starts, reference.action_mean).max())
        excess = max(poor - usual.mean(), usual.std()) or 1.0
        return altered(cost, alive_bonus=float(poor + LIVING_WAGE * excess))

    def _demonstrated(self, length: int) -> Array:
        samples = self.problem.samples
        count = min(math.ceil(len(samples) / length), MOST_SHOWN)
        firsts = np.linspace(0, len(samples), count, endpoint=False).astype(int)
        rows = (firsts + np.arange(length)[:, None]) % len(samples)
        return self._stretches(samples.states[rows], samples.actions[rows])

    def _stretches(self, states: Array, actions: Array) -> Array:
        """Their rows if no episode ends, from arrays indexed (step, stretch, coordinate)."""
        return np.c_[self._mean_features(states, actions), -np.ones(states.shape[1])]
