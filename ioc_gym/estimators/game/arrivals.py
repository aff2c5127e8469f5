"""The game against an expert that ends its episodes, whose single steps must beat the rivals'.

Such an episode has phases, and in a stretch's mean one would pay for another. So the update is a
logistic regression. An episode that ends stays in its last step, to tell a landing from a crash.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from ioc_gym._runtime import TINY, Array
from ioc_gym.control.sampling.agent import FARTHEST_SIGHT
from ioc_gym.control.sampling.optimiser import STEPS
from ioc_gym.estimators.auto_features import STAY
from ioc_gym.estimators.game.contest import Contest
from ioc_gym.estimators.game.curves import Curve
from ioc_gym.estimators.game.players import Players
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.cost import Cost, Ending, altered
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.problem.vector import SANE

KEPT, SHOWN = 48, 4000  # steps in the regression: of each round, and of the expert
BASELINES_ROUNDS, REFIT_STEPS = 6, 40  # the latter of the solver
LASSO, RIDGE = 0.01, 0.001  # on weights in natural units


class ArrivalContest(Contest):
    """The bonus is at most zero, and so is a price on time. More would pay for lingering."""

    refit_every = 3

    def __init__(self, problem: Problem, curves: list[Curve], players: Players) -> None:
        super().__init__(problem, players)
        samples, ended = problem.samples, np.zeros(len(problem.samples), bool)
        ended[~samples.linked] = samples.arrivals(problem.model)
        self._expert = self._drawn(samples.states, samples.actions, ended, SHOWN)
        self._rivals: list[Array] = []
        self._directions, self._prices = _directions(problem, curves)
        self._open(BASELINES_ROUNDS * STEPS)

    @property
    def differences(self) -> Array:
        return np.concatenate(self._rivals) - self._expert.mean(axis=0)

    @property
    def description(self) -> str:
        return f"{len(self.differences):,} single steps of rivals"

    def margins(self, cost: Cost) -> Array:
        """Those of whole rounds, since the expert's own steps differ more than that."""
        bonus = 0 if cost.ending is None else cost.ending.level
        return (self.differences @ np.r_[cost.vector, bonus]).reshape(-1, KEPT).mean(axis=1)

    def _keep(self, steps: Trajectory) -> None:
        steps = Trajectory(*map(np.concatenate, steps))
        self._rivals.append(self._drawn(steps.states, steps.actions, steps.ended, KEPT))

    def _answer(self, start: Array | None) -> Array:
        expert, rivals = self._expert - self._expert.mean(axis=0), self.differences
        sizes = np.sqrt(np.mean(rivals**2, axis=0) + np.mean(expert**2, axis=0))
        self.sizes = np.where(sizes > TINY, sizes, 1)
        basis = self._directions / self.sizes
        begun = 0 * self._prices if start is None else self._directions @ (start * self.sizes)
        return separating(expert @ basis.T, rivals @ basis.T, self._prices, begun.clip(0)) @ basis

    def _with_bonus(self, cost: Cost, bonus: float) -> Cost:
        return altered(cost, ending=Ending(1 / (1 - min(cost.discount, FARTHEST_SIGHT)), bonus))

    def _drawn(self, states: Array, actions: Array, ended: Array, count: int) -> Array:
        """So many rows, evenly from the time of these steps and of the stays after them.

        A row holds the features, and last -1 if its episode is still running.
        """
        times = np.cumsum(np.r_[np.ones(len(ended)), STAY * ended])
        marks = (np.arange(count) + self.problem.rng.random(count)) / count * times[-1]
        stays, rows = np.divmod(np.searchsorted(times, marks), len(ended))
        with np.errstate(all="ignore"):
            values = self.problem.template.features(states[rows], actions[rows])
        return np.c_[np.nan_to_num(values, nan=SANE, posinf=SANE, neginf=-SANE), stays - 1]


def separating(expert: Array, rivals: Array, prices: Array, start: Array) -> Array:
    """Weights of at least zero, by which the rivals' rows cost more than the expert's.

    They are a logistic regression's, under a lasso, in which both sides count alike.
    """
    counts = len(expert), len(rivals)
    sides, shares = np.repeat([1, -1], counts), np.repeat(np.divide(1, counts), counts)
    rows = sides[:, None] * np.c_[np.vstack([expert, rivals]), -np.ones(len(sides))]

    def objective(unknowns: Array) -> tuple[float, Array]:
        weights, errors = unknowns[:-1], rows @ unknowns
        value = shares @ np.logaddexp(0, errors) + (LASSO * prices + RIDGE * weights) @ weights
        slope = (shares * special.expit(errors)) @ rows
        return value, slope + np.r_[LASSO * prices + 2 * RIDGE * weights, 0]

    found = optimize.minimize(
        objective,
        np.r_[start, (rivals @ start).mean() / 2],
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, None)] * len(prices) + [(None, None)],
        options={"maxiter": REFIT_STEPS},
    )
    return np.asarray(found.x[:-1])


def _directions(problem: Problem, curves: list[Curve]) -> tuple[Array, Array]:
    """A row for each way in which an answer may leave zero, and its price.

    Generic slopes and squares have none. They would reward or punish what no rival has done.
    """
    by_name = {piece.name: piece for curve in curves for piece in curve.pieces}
    pieces = [by_name[name] for name in problem.template.features]
    signed = np.array([each.signed for each in pieces]) & ~problem.nonnegative
    usable = np.array([not each.expression or each.is_hinge for each in pieces])
    rising, falling = np.r_[usable, False], np.r_[usable & signed, True]
    identity = np.eye(len(pieces) + 1)
    directions = np.vstack([identity[rising], -identity[falling]])
    return directions, np.abs(directions) @ [*(each.price for each in pieces), 1]
