"""Robust linear regression of the expert's action errors on an oracle's Jacobian.

It works on importances, which have unit norm: the scale of a cost cannot be seen in its actions.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg, optimize, special

from ioc_gym._runtime import TINY, Array, rms
from ioc_gym.estimators.evidence.oracles import Response
from ioc_gym.estimators.problem import Problem
from ioc_gym.estimators.tolerances import INVISIBLE, NEGLIGIBLE, ROUNDING, TO_THE_BOUND

# In spreads of the actions:
SMALLEST_OUTLIER = 1e-2  # Below this an error is no glitch, however exact the other actions are.
# In standard deviations of the residuals:
CAUCHY = 3.5  # the loss's scale, which is 98% efficient under normal noise
PLAIN = 100.0  # the same, where the loss is to be least squares
NOISE_REACH = 4  # Normal noise stays within this.
OUTLIER = 6  # and heavy-tailed noise mostly within this
MAD_TO_STD = 1 / special.ndtri(3 / 4)  # for normal noise
EVENNESS = 0.05  # of the largest scale; no action coordinate may outweigh the others by more
FEWEST_CLUSTERS = 30  # for a sandwich estimate whose intervals cover
ENOUGH_FOR_A_MEDIAN = 20_000
NOTABLY_CLIPPED = 0.01  # the share of the noise that bounds must cut off for the loss to be biased
MOST_REWEIGHTINGS = 25
CONVERGED = 0.01  # of the sampling error, between two reweightings
RIDGE = 1e-12  # relative; keeps the Gram matrix definite where trimming leaves it no rows


class Regression:
    """The Gauss-Newton step from some weights, and its uncertainty.

    Residuals and Jacobians are in units of the actions' spread.
    """

    def __init__(
        self, problem: Problem, weights: Array, response: Response, least_scale: float = ROUNDING
    ) -> None:
        """Errors up to about `least_scale` are never taken for outliers."""
        self.problem, self.response, self.least_scale = problem, response, least_scale
        self.importance = problem.importance(weights)
        self._reach = PLAIN if problem.in_bursts else CAUCHY
        self.residuals = response.residuals / problem.spread
        self._room = problem.room(response.actions) / problem.spread

        tangent = linalg.null_space(self.importance[None])
        to_weights = tangent * (np.linalg.norm(weights * problem.scales) / problem.scales[:, None])
        jacobian = response.jacobian @ to_weights / problem.spread[:, None]
        rows = jacobian.reshape(self.residuals.size, -1)
        strengths, directions = np.linalg.eigh(rows.T @ rows / len(rows))
        resolved = np.finfo(float).resolution * strengths.max(initial=0)
        visible = strengths > max(INVISIBLE**2, resolved)
        # Directions of importance, with how far each moves the actions, and those that do not.
        self.directions = tangent @ directions[:, visible]
        self.strengths = np.sqrt(strengths[visible])
        self.invisible = tangent @ directions[:, ~visible]
        self.design = jacobian @ (directions[:, visible] / self.strengths)
        self._leverage = np.linalg.norm(self.design, axis=2)

        self.scale = self._scale(self.residuals)
        self.step, self.remaining = self._solve()
        self._final_scale = self._scale(self.remaining)

    def loss(self, response: Response) -> float:
        """The robust loss of any response, on the scale of this one."""
        errors = response.residuals / self.problem.spread / (self._reach * self.scale)
        return float(np.log1p(np.square(errors)).sum() * (self._reach / CAUCHY) ** 2)

    def gain(self, response: Response) -> float:
        """How much better another response fits.

        Where noise is clipped at the bounds the loss itself is biased, so progress on the trimmed
        problem that the step solves counts too.
        """
        gain = self.loss(self.response) - self.loss(response)
        if np.mean((np.abs(self.remaining) >= self._room) & (self._room > 0)) < NOTABLY_CLIPPED:
            return gain
        weights = self._weights(self.remaining, self._final_scale)
        trial = response.residuals / self.problem.spread
        return max(gain, float(np.sum(weights * (self.residuals**2 - trial**2))))

    def weights_after(self, share: float) -> Array:
        moved = self.importance + share * self.step
        return self.problem.weights(np.where(self.problem.nonnegative, moved.clip(0), moved))

    @property
    def movement(self) -> float:
        """How far the step moves the actions."""
        return float(rms(self.residuals - self.remaining))

    def covariance(self, errors: Array | None = None) -> Array:
        """The sandwich estimate for the importances, clustered by episode.

        With `errors`, it is the part of that which they would cause in place of the residuals.
        """
        weights = self._weights(self.remaining, self._final_scale)
        squares = np.square(self.remaining / (self._reach * self._final_scale))
        inside = np.abs(self.remaining) < self._room
        slopes = weights * inside * (1 - squares) / (1 + squares)
        bread: Array = np.linalg.pinv(self._gram(slopes))
        if len(bread) and np.linalg.eigvalsh(bread)[0] <= 0:  # Too few samples to average over.
            bread = np.linalg.pinv(self._gram(weights) / 2)
        pulls = weights * (self.remaining if errors is None else errors)
        scores = np.einsum("ij,ijk->ik", pulls, self.design)
        totals = np.add.reduceat(scores, cluster_starts(self.response.samples.episodes))
        freedom = len(totals) - len(bread)
        if freedom < 1:
            return np.full((len(self.importance),) * 2, np.nan)
        variances, axes = np.linalg.eigh(totals.T @ totals * len(totals) / freedom)
        # A few transients may hold most of the information, and the fit then hides their noise.
        # Even, independent noise sets a floor, which is this simple because the design is whitened.
        variances = np.maximum(variances, np.square(pulls).sum())
        root = self.directions / self.strengths @ bread @ axes * np.sqrt(variances)
        return root @ root.T

    def testable_residuals(self) -> Array:
        """Residuals without the skew that clipping gives to noise near an action bound."""
        noise = np.abs(self.residuals) < NOISE_REACH * self._final_scale
        return np.where(noise, np.clip(self.residuals, -self._room, self._room), self.residuals)

    @cached_property
    def outliers(self) -> Array:
        """Which samples the fit has set aside."""
        limit = np.maximum(OUTLIER / CAUCHY * self._reach * self._final_scale, SMALLEST_OUTLIER)
        return np.asarray((np.abs(self.remaining) > limit).any(axis=1))

    @property
    def outlier_information(self) -> float:
        """The outliers' largest share of the information on any combination of the weights."""
        shares = self._gram(self.outliers[:, None] / self.residuals.size)
        return float(np.linalg.eigvalsh(shares).max(initial=0))

    def _solve(self) -> tuple[Array, Array]:
        """Iteratively reweighted least squares."""
        to_importance = self.directions / self.strengths
        floor = np.where(self.problem.nonnegative, -self.importance, -np.inf)
        floor = np.where(self.importance > NEGLIGIBLE, -TO_THE_BOUND * self.importance, floor)
        solution, remaining = np.zeros(len(self.strengths)), self.residuals
        for _ in range(MOST_REWEIGHTINGS if len(solution) else 0):
            scale = self._scale(remaining)
            weights = self._weights(remaining, scale)
            gram = self._gram(weights)
            gram += RIDGE * (np.trace(gram) or 1) * np.eye(len(gram))
            target = np.tensordot(weights * self.residuals, self.design, 2)
            previous, solution = solution, _least_squares(gram, target, to_importance, floor)
            remaining = self.residuals - self.design @ solution
            sampling_error = scale.min() / np.sqrt(len(remaining))
            if np.linalg.norm(solution - previous) < CONVERGED * sampling_error:
                break
        return to_importance @ solution, remaining

    def _gram(self, weights: Array) -> Array:
        rows = self.design.reshape(self.residuals.size, -1)
        return (weights[..., None] * self.design).reshape(rows.shape).T @ rows

    def _weights(self, residuals: Array, scale: Array) -> Array:
        # Trimming to the room on both sides undoes the skew of clipped noise (Powell, 1986).
        sizes = np.maximum(np.abs(residuals), TINY)
        trimmed = np.minimum(sizes, self._room)
        variances = np.square(CAUCHY * scale) + np.square(trimmed * CAUCHY / self._reach)
        return trimmed / sizes / variances

    def _scale(self, residuals: Array) -> Array:
        """The size of the noise in each action coordinate."""
        scale = rms(residuals, axis=0) if self._reach == PLAIN else self._robust_scale(residuals)
        return np.maximum(scale, max(EVENNESS * scale.max(), self.least_scale))

    def _robust_scale(self, residuals: Array) -> Array:
        """A median that counts each sample by its leverage, or idle ones would shrink it to 0."""
        stride = -(-len(residuals) // ENOUGH_FOR_A_MEDIAN)
        sizes, leverage = np.abs(residuals[::stride]), self._leverage[::stride] + ROUNDING
        order, columns = np.argsort(sizes, axis=0), np.arange(sizes.shape[1])
        mass = np.cumsum(leverage[order, columns], axis=0)
        return MAD_TO_STD * sizes[order[np.argmax(mass >= mass[-1] / 2, axis=0), columns], columns]


def _least_squares(gram: Array, target: Array, constraints: Array, floor: Array) -> Array:
    """Minimise y'Gy / 2 - target'y subject to constraints @ y >= floor, through its dual."""
    free = np.linalg.solve(gram, target)
    shortfall = floor - constraints @ free
    if np.all(shortfall <= 0):
        return free
    factor, bounded = linalg.cholesky(gram, lower=True), np.isfinite(floor)
    normals = linalg.solve_triangular(factor, constraints[bounded].T, lower=True)
    # Lawson and Hanson's reduction of a least-distance program to non-negative least squares.
    unit = shortfall[bounded].max() / np.abs(normals).max()
    system = np.vstack([normals, shortfall[bounded] / unit]) / np.abs(normals).max()
    corner = np.eye(len(system))[-1]
    miss = system @ optimize.nnls(system, corner)[0] - corner
    if miss[-1] == 0:
        return np.zeros_like(free)
    return free - unit * linalg.solve_triangular(factor.T, miss[:-1] / miss[-1])


def cluster_starts(episodes: Array, fewest: int = FEWEST_CLUSTERS, shortest: int = 1) -> Array:
    """Episodes, cut into equal blocks if there are too few of them to estimate a variance.

    No cut leaves a block of under `shortest` steps.
    """
    starts = np.flatnonzero(np.r_[True, np.diff(episodes) != 0])
    if len(starts) >= fewest:
        return starts
    lengths = np.diff(starts, append=len(episodes))
    blocks = np.minimum(-(-lengths * fewest // len(episodes)), np.maximum(lengths // shortest, 1))
    parts = zip(starts, lengths, blocks, strict=True)
    return np.concatenate([start + size * np.arange(n) // n for start, size, n in parts])
