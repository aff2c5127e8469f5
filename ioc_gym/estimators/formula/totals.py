"""By how much each rival's discounted total of a term exceeds the expert's.

A search tries thousands of knots and slopes, and the paths have millions of points. So those are
read once for the moments, which give every polynomial term, and once for each quantity's histogram,
which gives every kinked shape at every knot.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.formula.columns import ONE, Columns, Quantity, measure
from ioc_gym.estimators.formula.terms import Factor, Shape, Term
from ioc_gym.estimators.formula.trials import Paths

BINS = 96  # over the reach of a quantity's knots


class Bins(NamedTuple):
    """Between two edges, a term is taken as the mixture of those with their knots at both."""

    low: float
    width: float

    @classmethod
    def of(cls, quantity: Quantity, columns: Columns) -> Bins:
        """An edge lies at 0, which is exact for an action that often rests there."""
        low, high = columns.reach(quantity)
        width = (high - low) / (BINS - 1)
        return cls(low - low % width, width)

    def mixture(self, knot: float) -> tuple[int, Array]:
        """The edge below, and the matrix from totals there and at the next to `Totals.of`."""
        place = min(max((knot - self.low) / self.width, 0), BINS)
        edge = min(int(place), BINS - 1)
        share = place - edge
        return edge, np.array([[1 - share, share], [-1 / self.width, 1 / self.width]])


class Totals:
    """Every result has a rival on its last axis."""

    def __init__(self, columns: Columns, expert: Paths) -> None:
        self.columns, self.expert = columns, expert
        self.rivals: list[Paths] = []
        self._sums: dict[Hashable, tuple[int, Array, Array]] = {}
        self._tables: dict[Hashable, tuple[Bins, Array]] = {}

    def add(self, rivals: Paths) -> None:
        self.rivals.append(rivals)
        self._tables.clear()

    def of(self, term: Term) -> Array:
        """A row for the term, and one for its derivative by each of the `numbers` that can move.

        Those are all for a polynomial, and otherwise the knot alone.
        """
        if term.is_polynomial:
            return polynomial_totals(term, self.moments(None if term.is_signed else term.factor))
        if term.shape is Shape.CHARGE:
            return self._excess(_charges, term)[None]
        return self._kinked(term)[: 1 + term.has_fitted_knot]

    def moments(self, factor: Factor | None = None) -> Array:
        """As `polynomial_totals` takes them."""
        return self._excess(_moments, factor)

    def _kinked(self, term: Term) -> Array:
        if (key := (term.shape, term.quantity, term.factor)) not in self._tables:
            self._tables[key] = self._table(*key)
        bins, table = self._tables[key]
        edge, mixture = bins.mixture(term.knot)
        return mixture @ table[edge : edge + 2]

    def _table(self, shape: Shape, quantity: Quantity, factor: Factor | None) -> tuple[Bins, Array]:
        """The totals with a knot at each edge, indexed (edge, rival)."""
        bins = Bins.of(quantity, self.columns)
        tails = self._excess(_tails, quantity, factor, *bins)
        knots = bins.width * np.arange(BINS + 1)[:, None]
        above, below = shape.side >= 0, (shape.side <= 0) * (-1) ** shape.power
        mass, first, second = (above - below) * tails[:, 1:] + below * tails[:, :1]
        linear = first - knots * mass
        return bins, linear if shape.power == 1 else second - knots * (first + linear)

    def _excess(self, sums: Callable[..., Array], *of: Hashable) -> Array:
        """`sums(paths, *of)` for the rivals, less the expert's. Each path is read only once."""
        if of not in self._sums:
            own = sums(self.expert, *of)
            self._sums[of] = 0, own, own[..., :0]
        count, own, known = self._sums[of]
        if unread := self.rivals[count:]:
            known = np.concatenate([known, *(sums(paths, *of) - own for paths in unread)], -1)
            self._sums[of] = len(self.rivals), own, known
        return known


def polynomial_totals(term: Term, moments: Array) -> Array:
    """As `Totals.of`, from the totals of the columns' products, indexed (column, column, rival).

    The factor of a square must be in the moments already.
    """
    if term.is_signed:
        other, off = term.factor or Factor(ONE)
        row = moments[ONE] - moments[other] if off else moments[other]
        return measure(term.quantity, row)[None]
    total, by_slopes = 0.0, []
    for parts in term.quantity:
        columns, slopes = map(np.array, zip(*parts, (ONE, -term.knot), strict=True))
        pulls = slopes @ moments[columns[:, None], columns]
        total += slopes @ pulls
        by_slopes += [2 * pulls[place] for place, (_, by) in enumerate(parts) if abs(by) != 1]
    return np.array([total, *[-2 * pulls[-1]] * term.has_fitted_knot, *by_slopes])


def _moments(paths: Paths, factor: Factor | None) -> Array:
    """The totals of the columns' products, indexed (column, column, policy)."""
    offsets = paths.offsets.swapaxes(0, 1)
    weights = _weights(paths, factor).astype(np.float32)
    centred = (offsets * weights[:, None]) @ offsets.swapaxes(1, 2)
    shift = np.eye(len(paths.origin))
    shift[:, ONE] += paths.origin
    return np.ascontiguousarray(np.moveaxis(shift @ centred @ shift.T, 0, -1))


def _tails(paths: Paths, of: Quantity, factor: Factor | None, low: float, width: float) -> Array:
    """The totals of the powers 0, 1 and 2 of a quantity less `low`, indexed (power, tail, policy).

    The first tail has all points, and the others have those above each edge of the histogram.
    """
    values, weights, count = measure(of, paths) - low, _weights(paths, factor), len(paths.weights)
    bins = np.clip(values / width + 1, 0, BINS + 1).astype(int)
    bins += (BINS + 2) * np.arange(count)[:, None]
    powers = weights, weights * values, weights * values**2
    sums = [np.bincount(bins.ravel(), each.ravel(), (BINS + 2) * count) for each in powers]
    tails = np.reshape(sums, (3, count, -1))[..., ::-1].cumsum(axis=2)[..., ::-1]
    return np.ascontiguousarray(tails.swapaxes(1, 2))  # A knot reads one edge of every rival.


def _charges(paths: Paths, term: Term) -> Array:
    acting = measure(term.quantity, paths) != term.knot
    return np.sum(_weights(paths, term.factor) * acting, axis=1, dtype=float)


def _weights(paths: Paths, factor: Factor | None) -> Array:
    if factor is None:
        return paths.weights
    return paths.weights * (1 - paths[factor.column] if factor.off else paths[factor.column])
