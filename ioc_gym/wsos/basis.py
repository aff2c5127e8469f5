"""Chebyshev polynomials of bounded total degree on a box."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math

import numpy as np

from ioc_gym._runtime import Array, chunks

FLAT = 1e-8  # A side that is narrower, for its size, holds a constant and some rounding.
PADDING = 0.05  # of a side, round data


@dataclasses.dataclass(frozen=True)
class Region:
    """A box, and the affine map between it and [-1, 1]^n."""

    low: Array
    high: Array

    @classmethod
    def around(cls, points: Array, padding: float = 0.0) -> Region:
        """The bounding box, with each side padded by a share of its width."""
        return cls.between(points.min(axis=0), points.max(axis=0), padding)

    @classmethod
    def between(cls, low: Array, high: Array, padding: float) -> Region:
        size = np.maximum(np.abs(low), np.abs(high))
        flat = high - low <= FLAT * np.maximum(size, 1)
        margin = np.where(flat, PADDING * np.where(size > FLAT, size, 1), padding * (high - low))
        return cls(low - margin, high + margin)

    def __getitem__(self, axes: slice) -> Region:
        return Region(self.low[axes], self.high[axes])

    @property
    def centre(self) -> Array:
        return (self.high + self.low) / 2

    @property
    def radius(self) -> Array:
        return (self.high - self.low) / 2

    def within(self, low: Array, high: Array) -> Region:
        """Cut to these bounds, in each coordinate where something would be left."""
        low, high = np.maximum(self.low, low), np.minimum(self.high, high)
        return Region(np.where(low < high, low, self.low), np.where(low < high, high, self.high))

    def to_unit(self, points: Array) -> Array:
        return (points - self.centre) / self.radius

    def from_unit(self, points: Array) -> Array:
        return self.centre + points * self.radius


def basis_size(dimension: int, degree: int) -> int:
    return math.comb(dimension + degree, degree)


def highest_degree(dimension: int, size: float, limit: int) -> int:
    """The highest degree up to `limit` whose basis has at most `size` members."""
    return max((d for d in range(limit + 1) if basis_size(dimension, d) <= size), default=0)


@functools.cache
def exponents(dimension: int, degree: int) -> Array:
    """A row per basis function, by rising total degree, so lower degrees are a prefix."""
    rows = [
        [axes.count(axis) for axis in range(dimension)]
        for total in range(degree + 1)
        for axes in itertools.combinations_with_replacement(range(dimension), total)
    ]
    return np.array(rows, dtype=int).reshape(len(rows), dimension)


def vandermonde(points: Array, degree: int) -> Array:
    """The basis on a new last axis, at points scaled to [-1, 1]^n (or outside it, or complex)."""
    dimension, kind = points.shape[-1], np.result_type(points, float)
    values = np.ones((basis_size(dimension, degree), *points.shape[:-1]), kind)
    for axis, powers in enumerate(exponents(dimension, degree).T):
        chebyshev = np.ones((degree + 1, *points.shape[:-1]), kind)
        chebyshev[1:2] = z = points[..., axis]
        for k in range(2, degree + 1):
            chebyshev[k] = 2 * z * chebyshev[k - 1] - chebyshev[k - 2]
        values *= chebyshev[powers]
    return np.moveaxis(values, 0, -1)


def moment_sums(points: Array, degree: int) -> Array:
    """`vandermonde(points, degree).sum(0)`, without forming that matrix.

    Each basis function is a product over two halves of the coordinates, so all the sums are
    entries of one matrix product.
    """
    dimension = points.shape[1]
    half = dimension // 2
    table = vandermonde(points[:, :half], degree).T @ vandermonde(points[:, half:], degree)
    return table[_halves(dimension, degree)]


@functools.cache
def _halves(dimension: int, degree: int) -> tuple[Array, ...]:
    """Where each basis function's two factors stand in the bases of their own coordinates."""
    parts = np.hsplit(exponents(dimension, degree), [dimension // 2])
    same = [(part[:, None] == exponents(part.shape[1], degree)).all(axis=2) for part in parts]
    return tuple(each.argmax(axis=1) for each in same)


def uniform_moments(dimension: int, degree: int) -> Array:
    """The mean of each basis function over [-1, 1]^n."""
    means = np.array([0 if k % 2 else 1 / (1 - k**2) for k in range(degree + 1)])
    return means[exponents(dimension, degree)].prod(axis=1)


@dataclasses.dataclass(frozen=True)
class Polynomial:
    """Coefficients in the Chebyshev basis of a region; further axes make it vector-valued."""

    region: Region
    degree: int
    coefficients: Array

    @classmethod
    def fit(cls, points: Array, values: Array, region: Region, degree: int) -> Polynomial:
        design = vandermonde(region.to_unit(points), degree)
        return cls(region, degree, np.linalg.lstsq(design, values, rcond=1e-10)[0])

    def __call__(self, points: Array) -> Array:
        rows = points.reshape(-1, points.shape[-1])
        values = np.empty((len(rows), *self.coefficients.shape[1:]))
        for part in chunks(len(rows), 2**18 // len(self.coefficients)):
            basis = vandermonde(self.region.to_unit(rows[part]), self.degree)
            values[part] = basis @ self.coefficients
        return values.reshape(points.shape[:-1] + self.coefficients.shape[1:])
