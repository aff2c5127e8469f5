"""The paper's linear program on a finite system, where it needs no basis and no relaxation.

The unknowns are the weights and a value for each state. The residual psi = cost + E V' - V is at
least zero everywhere, its mean over the actions at the expert's states is 1, and the expert's own
is as small as can be. Many weights tie for that, so further programs choose among them.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize, sparse

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError
from ioc_gym.estimators.evidence.choices import Choices
from ioc_gym.estimators.tolerances import NUMERICAL, ROUNDING

REWEIGHTINGS, SOFTENING = 2, 0.05  # of the sum of the weights' sizes, which then nears their count
WAYPOINT_PRICE = 1000.0  # of a weight on a state along the way, against one on time or an ending
THRIFT = 1e-6  # the price of a weight where margins come first
MARGIN = 0.1  # an action that was never taken should lose by this, where it can


class BellmanProgram:
    """A point holds the weights' positive parts, their negative parts, and the values.

    Where the expert never chose, a value may sink below the truth unnoticed. `presumed` weighs
    actions there, by (stage, action, state), whose residuals count like the expert's own.
    """

    def __init__(self, choices: Choices, nonnegative: Array, presumed: Array) -> None:
        self.choices, self.size, process = choices, choices.n_terms, choices.process
        stages, actions, count = process.shape
        stage, row = np.divmod(np.arange(stages * actions * count), actions * count)
        own = (np.ones(len(row)), (np.arange(len(row)), stage * count + row % count))
        terms = choices.design[row] @ sparse.diags_array(1 / choices.sizes)
        values = process.onward(stage, row) - sparse.csr_array(own)
        self.residuals = sparse.hstack([terms, -terms, values], format="csr")
        self._ended = process.terminal[row % count]
        self._offered = np.broadcast_to(process.offered, process.shape).ravel()
        when, where = choices.places
        self._met = self.residuals[((when * actions + np.c_[:actions]) * count + where).ravel()]
        shares = choices.counts / choices.counts.sum()
        self._shown = shares.ravel()
        self._attended = (actions * choices.at_random * shares.sum(axis=0)).ravel()
        self._bounds = np.tile([-np.inf, np.inf], (self.residuals.shape[1], 1))
        self._bounds[: 2 * self.size, 0] = 0
        self._bounds[self.size + np.flatnonzero(nonnegative), 1] = 0
        self._limit = np.inf
        self._loss = self._shown @ self._met + presumed.ravel() @ self.residuals
        self.loss = max(float(self._loss @ self._solve(self._loss, self._bounds)), 0.0)
        self._limit = self.loss + ROUNDING

    def simplest(self) -> Array:
        """The fewest weights that do as well; and among those, ones with the clearest margins."""
        prices = base = np.where(self.choices.waypoints, WAYPOINT_PRICE, 1.0)
        for _ in range(1 + REWEIGHTINGS):
            objective = np.r_[prices, prices, np.zeros(len(self._loss) - 2 * self.size)]
            sizes = np.abs(self._weights(self._solve(objective, self._bounds)))
            prices = base / (sizes / (sizes.max() or 1) + SOFTENING)
        bounds = self._bounds.copy()
        bounds[np.flatnonzero(np.tile(sizes <= NUMERICAL * sizes.max(), 2)), 1] = 0
        return self._by_margins(ROUNDING * objective, bounds)

    def clearest(self) -> Array:
        """The clearest margins, however many weights they take."""
        weighed = np.arange(len(self._loss)) < 2 * self.size
        return self._by_margins(THRIFT * weighed, self._bounds)

    def _by_margins(self, objective: Array, bounds: Array) -> Array:
        weights = self._weights(self._solve(objective, bounds, margins=True))
        weights[np.abs(weights) < NUMERICAL * np.abs(weights).max()] = 0
        return weights / self.choices.sizes

    def _weights(self, point: Array) -> Array:
        return point[: self.size] - point[self.size : 2 * self.size]

    def _solve(self, objective: Array, bounds: Array, margins: bool = False) -> Array:
        """With `margins`, further unknowns lie below the residuals of the actions never taken."""
        met, actions = self._met, len(self.choices.counts)
        mean, loss = (sparse.csr_array(each[None]) for each in (self._attended @ met, self._loss))
        passed = np.flatnonzero((self._shown == 0) & (self._attended > 0) & margins)
        extra = sparse.eye_array(len(passed))
        matrix = sparse.block_array(
            [[self.residuals, None], [mean / actions, None], [loss, None], [met[passed], -extra]]
        )
        low = np.r_[np.where(self._offered, 0, -np.inf), 1, -np.inf, np.zeros(len(passed))]
        high = np.r_[np.where(self._ended, 0, np.inf), 1, self._limit, np.full(len(passed), np.inf)]
        found = optimize.milp(  # SciPy's door to HiGHS that takes rows with two bounds
            np.r_[objective, -self._attended[passed] / MARGIN],
            constraints=optimize.LinearConstraint(matrix, low, high),
            bounds=optimize.Bounds(*np.vstack([bounds, np.tile([0, MARGIN], (len(passed), 1))]).T),
        )
        if not found.success:
            raise InputError(
                "Under no weights does any action at the expert's states cost more than another, "
                f"so there is nothing to recover ({found.message}). Add features, or allow signs."
            )
        return np.asarray(found.x[: len(objective)])
