"""The loss of a formula that fails to rank the rivals behind the expert."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.formula.objective import Formula, MarginLoss, Objective
from ioc_gym.estimators.formula.terms import Term
from ioc_gym.estimators.formula.totals import Totals
from ioc_gym.estimators.formula.trials import Paths, Trials

NEAR, FAR = 0.05, 0.7  # spreads; distances are taken as at least the one, and count up to the other


class Ranking(Objective):
    """A margin is a rival's extra cost, which counts over its squared distance as optima are flat.

    Its loss is logistic in the asinh of that, so that no single rival can rule the fit. A rival
    counts by its squared distance: near an imperfect expert, the true cost too may prefer it.
    """

    ridge = 1e-7

    def __init__(self, trials: Trials, expert: Paths, price: float, floor: float) -> None:
        super().__init__(trials.columns, price, floor)
        self._trials, self.paid = trials, Totals(trials.columns, expert)
        self.distances, self._votes = np.empty(0), np.empty(0)

    def add(self, paths: Paths, votes: float) -> None:
        """More rivals, each of which counts so many times."""
        self.paid.add(paths)
        self.distances = np.r_[self.distances, self._trials.distances(paths, self.paid.expert)]
        self._votes = np.r_[self._votes, np.full(len(paths.weights), votes)]
        self._shares = self._votes * np.minimum(self.distances, FAR) ** 2
        self._shares /= self._shares.sum() or 1
        self._scale = np.maximum(self.distances, NEAR) ** -2
        self.emphasis = self._shares * self._scale

    def totals(self, term: Term) -> Array:
        return self.paid.of(term)

    def loss(self, margins: Array) -> MarginLoss:
        """Its curvature is that of a bound, which is positive where the loss is not convex."""
        u = margins * self._scale
        root, ahead = np.sqrt(1 + u * u), u > 0
        odds = root + np.abs(u)
        odds = np.where(ahead, 1 / odds, odds)  # exp(-asinh(u))
        pulls = self.emphasis * odds / (1 + odds) / root
        curvatures = pulls * self._scale * (1.0 + ahead) / (1 + root)
        return MarginLoss(float(self._shares @ np.log1p(odds)), -pulls, curvatures)

    def leads(self, formula: Formula) -> Array:
        """The expert's lead over each rival, as the loss counts it."""
        return self._shares * np.arcsinh(self.margins(formula.terms, formula.weights) * self._scale)

    def moments(self) -> Array:
        """As `polynomial_totals` takes them, and scaled for least squares over the margins."""
        return self.paid.moments() * np.sqrt(self._shares) * self._scale
