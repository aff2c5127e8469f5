"""A regular grid of states, with multilinear interpolation between its nodes."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ioc_gym._runtime import Array
from ioc_gym.wsos.basis import Region


class Lattice:
    """Periodic axes wrap round; along the others, points outside take the nearest face's value."""

    def __init__(self, region: Region, ticks: int, periodic: tuple[int, ...] = ()) -> None:
        self.region, self.ticks = region, ticks
        # A periodic axis leaves out its upper end, which is its lower end again.
        self._counts = ticks - np.isin(np.arange(len(region.low)), periodic)
        self.spacing = (region.high - region.low) / (ticks - 1)
        self.indices = np.indices(tuple(self._counts)).reshape(len(self._counts), -1).T
        self.nodes = region.low + self.indices * self.spacing

    def interpolator(self, points: Array, shares: Array) -> sparse.csr_array:
        """The matrix from values at the nodes to sum over i of shares[i] * values at points[i].

        `points` is indexed (i, ..., coordinate), and `shares` (i, ...). The dots make the rows.
        """
        columns, weights = self._corners(points)
        rows, width = points[0, ..., 0].size, len(points) * len(columns)
        entries = (array.reshape(width, rows).T.ravel() for array in (weights * shares, columns))
        starts = np.arange(rows + 1, dtype=np.int32) * width
        return sparse.csr_array((*entries, starts), shape=(rows, len(self.nodes)))

    def interpolate(self, values: Array, points: Array) -> Array:
        columns, weights = self._corners(points)
        return (weights * values.take(columns)).sum(axis=0)

    def _corners(self, points: Array) -> tuple[Array, Array]:
        """The node and weight of each corner of the points' cells, on a new first axis."""
        by_axis, counts = points.reshape(-1, points.shape[-1]).T, self._counts[:, None]
        positions = np.subtract(by_axis, self.region.low[:, None], order="C")
        positions = np.fmin(np.fmax(positions / self.spacing[:, None], 0), self.ticks - 1)
        below = np.minimum(positions.astype(np.int32), self.ticks - 2)
        above, share = below + 1, positions - below
        above[above == counts] = 0
        ends, shares = np.array([below, above]), np.array([1 - share, share])
        columns, weights = ends[:, 0], shares[:, 0]
        for axis, count in enumerate(self._counts.tolist()[1:], 1):
            columns = (columns * count + ends[:, axis, None]).reshape(2 * len(columns), -1)
            weights = (weights * shares[:, axis, None]).reshape(columns.shape)
        shape = len(columns), *points.shape[:-1]
        return columns.reshape(shape), weights.reshape(shape)


def rows_of(interpolator: sparse.csr_array, rows: Array) -> sparse.csr_array:
    """`interpolator[rows]`, which is quicker for knowing that all its rows are equally long."""
    starts, shape = interpolator.indptr[: len(rows) + 1], (len(rows), interpolator.shape[1])
    entries = (each.reshape(-1, starts[1]) for each in (interpolator.data, interpolator.indices))
    return sparse.csr_array((*(each.take(rows, axis=0).ravel() for each in entries), starts), shape)
