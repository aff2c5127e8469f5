"""By how much each rival's discounted total of a term exceeds the expert's.

A search tries thousands of knots and slopes, and the paths have millions of points. So those are
read once for the moments, which give every polynomial term, and once for each quantity's histogram,
which gives every kinked shape at every knot.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.formula.columns import ONE, Quantity
from ioc_gym.estimators.formula.terms import Factor, Shape, Term
from ioc_gym.estimators.formula.trials import Paths, Trials

BINS = 96


class Totals:
    """Every result has a rival on its last axis."""

    def __init__(self, trials: Trials, expert: Paths) -> None:
        self.trials, self.expert = trials, expert
        self.paths: list[Paths] = []
        self._edges: dict[Quantity, Array] = {}
        self._sums: dict[Hashable, tuple[int, Array, Array]] = {}

    def of(self, term: Term) -> Array:
        """A row for the term, and one for its derivative by each of the `numbers` that can move.

        Those are all for a polynomial, and otherwise the knot alone.
        """
        if term.is_polynomial:
            return polynomial_totals(term, self.moments(None if term.is_quadratic else term.factor))
        if term.shape is Shape.CHARGE:
            return self._excess(term, partial(self._charges, term))[None]
        return self._kinked(term)[: 1 + term.has_fitted_knot]

    def edges(self, quantity: Quantity) -> Array:
        """Of its histogram. A knot must lie between the first and the last."""
        if quantity not in self._edges:
            self._edges[quantity] = np.linspace(*self.trials.columns.reach(quantity), BINS + 1)
        return self._edges[quantity]

    def sample(self, stride: int) -> Array:
        """Some of the rivals' steps, with a column on the last axis."""
        steps = [
            p.values.swapaxes(1, 2)[:, ::stride][p.weights[:, ::stride] > 0] for p in self.paths
        ]
        return np.concatenate(steps) + self.trials.origin

    def moments(self, factor: Factor | None = None) -> Array:
        """As `polynomial_totals` takes them."""
        return self._excess(factor, partial(self._moments, factor))

    def _kinked(self, term: Term) -> Array:
        """Between two edges a term is taken as the mixture of those at both."""
        edges, key = self.edges(term.quantity), (term.quantity, term.factor)
        tails = self._excess(key, partial(self._tails, *key))
        width = edges[1] - edges[0]
        place = min(max((term.knot - edges[0]) / width, 0), BINS - 1e-9)
        index, share = int(place), place % 1
        power, above, everywhere = _PARTS[term.shape]
        mass, first, second = above * tails[:, index + 1 : index + 3] + everywhere * tails[:, :1]
        knots = width * np.array([[index], [index + 1]])
        ends = first - knots * mass
        if power == 2:
            ends = second - knots * (first + ends)
        return np.array([[1 - share, share], [-1 / width, 1 / width]]) @ ends

    def _excess(self, key: Hashable, sums_of: Callable[[Paths], Array]) -> Array:
        """Sums over the rivals' paths less those over the expert's. Each path is read only once."""
        if key not in self._sums:
            own = sums_of(self.expert)
            self._sums[key] = 0, own, own[..., :0]
        count, own, known = self._sums[key]
        if count < len(self.paths):
            known = np.concatenate([known, *(sums_of(p) - own for p in self.paths[count:])], -1)
            self._sums[key] = len(self.paths), own, known
        return known

    def _moments(self, factor: Factor | None, paths: Paths) -> Array:
        """Of the second order, with `ONE` as the last column."""
        values = np.concatenate([paths.values, np.ones_like(paths.values[:, :1])], axis=1)
        centred = (values * self._weights(factor, paths)[:, None]) @ values.swapaxes(1, 2)
        shift = np.eye(values.shape[1])
        shift[:-1, -1] = self.trials.origin
        return np.moveaxis(shift @ centred @ shift.T, 0, -1)

    def _tails(self, quantity: Quantity, factor: Factor | None, paths: Paths) -> Array:
        """The sums of the powers 0, 1 and 2 of the quantity, taken from its first edge.

        The second axis has them over all points, and then over those above each edge.
        """
        edges, count = self.edges(quantity), len(paths.weights)
        values = self._measure(quantity, paths, edges[0])
        bins = np.clip(values * np.float32(1 / (edges[1] - edges[0])) + 1, 0, BINS + 1).astype(int)
        bins += (BINS + 2) * np.arange(count)[:, None]
        sums, weights = [], self._weights(factor, paths).astype(float)
        for _ in range(3):
            sums.append(np.bincount(bins.ravel(), weights.ravel(), (BINS + 2) * count))
            weights *= values
        tails = np.reshape(sums, (3, count, -1))[..., ::-1].cumsum(axis=2)[..., ::-1]
        return np.ascontiguousarray(tails.swapaxes(1, 2))  # A knot reads one edge of every rival.

    def _charges(self, term: Term, paths: Paths) -> Array:
        acting = self._measure(term.quantity, paths, term.knot) != 0
        return np.sum(self._weights(term.factor, paths) * acting, axis=1, dtype=float)

    def _measure(self, quantity: Quantity, paths: Paths, knot: float) -> Array:
        """The quantity less the knot. Origins are added up first, to spare single precision."""
        origin, sums = np.r_[self.trials.origin, 1], []
        for parts in quantity:
            shift = sum(slope * origin[column] for column, slope in parts)
            shift -= knot if len(quantity) == 1 else 0
            moving = (
                np.float32(s) * paths.values[:, column] for column, s in parts if column != ONE
            )
            sums.append(sum(moving, np.float32(shift)))
        return np.asarray(
            sums[0] if len(sums) == 1 else np.sqrt(sum(s * s for s in sums)) - np.float32(knot)
        )

    def _weights(self, factor: Factor | None, paths: Paths) -> Array:
        if factor is None:
            return paths.weights
        values = paths.values[:, factor.column] + np.float32(self.trials.origin[factor.column])
        return paths.weights * (1 - values if factor.off else values)


def polynomial_totals(term: Term, moments: Array) -> Array:
    """As `Totals.of`, from the totals of the columns' products, indexed (column, column, rival).

    `ONE` is the last column. The factor of a square must be in the moments already.
    """
    if term.shape is Shape.SLOPE:
        row = moments[ONE] if term.factor is None else moments[term.factor.column]
        if term.factor is not None and term.factor.off:
            row = moments[ONE] - row
        return np.array([sum(slope * row[column] for column, slope in term.quantity[0])])
    total, pulls = 0.0, []
    for parts in term.quantity:
        columns, slopes = map(np.array, zip(*parts, (ONE, -term.knot), strict=True))
        pulls.append(slopes @ moments[columns[:, None], columns])
        total += slopes @ pulls[-1]
    by_knot = [-2 * pulls[0][-1]] * term.has_fitted_knot
    by_slopes = [2 * pulls[row][place] for row, place in term.fitted_slopes]
    return np.array([total, *by_knot, *by_slopes])


# Each shape as a power of the excess over the knot, times so much above it and so much everywhere.
_PARTS = {
    Shape.SLOPE: (1, 0, 1),
    Shape.SIZE: (1, 2, -1),
    Shape.ABOVE: (1, 1, 0),
    Shape.BELOW: (1, 1, -1),
    Shape.SQUARE: (2, 0, 1),
    Shape.ABOVE_SQUARED: (2, 1, 0),
    Shape.BELOW_SQUARED: (2, -1, 1),
}
