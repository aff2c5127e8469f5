"""The loss of a formula that fails to rank the rivals behind the expert."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.formula.objective import Formula, MarginLoss, Objective
from ioc_gym.estimators.formula.terms import Term
from ioc_gym.estimators.formula.totals import Totals
from ioc_gym.estimators.formula.trials import Paths

NEAR, FAR = 0.05, 0.7  # spreads; distances are taken as at least the one, and count up to the other


class Ranking(Objective):
    """A margin is a rival's extra cost over its squared distance, since optima are flat.

    Its loss is logistic in the margin's asinh, so that no single rival can rule the fit. A rival
    counts by its squared distance: near an imperfect expert, the true cost too may prefer it.
    """

    ridge = 1e-7

    def __init__(
        self, totals: Totals, price: float, floor: float, signed: Callable[[Term], bool]
    ) -> None:
        super().__init__(totals.trials.columns, price, floor, signed)
        self.rivals = totals
        self.distances, self._votes = np.empty(0), np.empty(0)

    def add(self, paths: Paths, votes: float) -> None:
        """More rivals, each of which counts so many times."""
        rivals = self.rivals
        rivals.paths.append(paths)
        self.distances = np.r_[self.distances, rivals.trials.distances(paths, rivals.expert)]
        self._votes = np.r_[self._votes, np.full(len(paths.weights), votes)]
        self._shares = self._votes * np.minimum(self.distances, FAR) ** 2
        self._shares /= self._shares.sum() or 1
        self._scale = np.maximum(self.distances, NEAR) ** -2

    @property
    def count(self) -> int:
        return len(self.distances)

    def totals(self, term: Term) -> Array:
        return self.rivals.of(term)

    def size(self, term: Term) -> float:
        return float(np.abs(self.totals(term)[0]) @ (self._shares * self._scale))

    def leads(self, formula: Formula) -> Array:
        """The expert's over each rival, as the loss counts them."""
        return self._shares * np.arcsinh(self.margins(formula.terms, formula.weights) * self._scale)

    def moments(self) -> Array:
        """As `polynomial_totals` takes them, and scaled for least squares over the margins."""
        return self.rivals.moments() * np.sqrt(self._shares) * self._scale

    def loss(self, margins: Array) -> MarginLoss:
        """Its curvature is that of a bound, which is positive where the loss is not convex."""
        u = margins * self._scale
        root = np.sqrt(1 + u * u)
        odds = np.where(u > 0, 1 / (root + np.abs(u)), root + np.abs(u))  # exp(-asinh(u))
        pulls = self._shares * self._scale * odds / (1 + odds) / root
        curvatures = pulls * self._scale * np.where(u > 0, 2, 1) / (1 + root)
        return MarginLoss(float(self._shares @ np.log1p(odds)), -pulls, curvatures)
