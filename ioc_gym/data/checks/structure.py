"""Tell systematic residuals from noise: only the former can be predicted from the state."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import linalg, spatial, special

from ioc_gym._runtime import Array
from ioc_gym.wsos.basis import Polynomial, Region, highest_degree, vandermonde

FEWEST_SAMPLES = 60  # Below this the tests have too little power to vouch for anything.
MOST_TERMS = 60


def systematic_size(
    states: Array, residuals: Array, linked: Array | None = None, level: float | None = None
) -> Array:
    """For each column, the root mean square of its predictable part; 0 where none is evident.

    Polynomials find broad trends. Agreement between nearest neighbours finds local ones, and so
    does that between rows that are `linked` in time. Each test holds under any symmetric noise,
    however its size varies.
    """
    rows = distinct_rows(states)
    states, residuals = states[rows], residuals[rows]
    count, size = states.shape
    if count < 2:
        return np.zeros(residuals.shape[1])
    unit = Region.around(states).to_unit(states)
    degree = max(highest_degree(size, min(count / 4, MOST_TERMS), limit=3), int(count > 3 * size))
    degrees = sorted({min(degree, 1), degree})
    bases = [linalg.orth(vandermonde(unit, each), rcond=1e-8) for each in degrees]
    nearest = spatial.KDTree(unit).query(unit, k=2, eps=0.5)[1]
    pairings = [np.unique(np.sort(nearest, axis=1), axis=0)]
    if linked is not None:
        pairings.append(np.flatnonzero(linked[rows[:-1]] & (np.diff(rows) == 1))[:, None] + [0, 1])
    tests = [partial(_trend, basis) for basis in bases] + [partial(_likeness, p) for p in pairings]
    level = level or _level(count)

    sizes = []
    for column in residuals.T:
        # Significance is judged on clipped values, which a few large ones cannot dominate.
        limit = 2 * np.abs(column).mean()
        clipped = np.clip(column, -limit, limit) / (limit or 1)
        found = [0.0]
        for test in tests:
            mean_square, chance = test(clipped)
            if chance < level:
                found += [mean_square * limit**2, test(column)[0]]
        # Clipping hides a trend in the mean that skewed noise makes, so look without it too.
        mean_square, chance = tests[0](column * (np.abs(column) < 30 * np.median(np.abs(column))))
        found.append(mean_square * (chance < level))
        sizes.append(np.sqrt(max(found)))
    return np.array(sizes)


def predictor_of(states: Array, values: Array) -> Polynomial:
    """Of the values, from the states. It has too few terms to follow their noise."""
    degree = highest_degree(states.shape[1], min(len(states) / 8, MOST_TERMS), limit=3)
    return Polynomial.fit(states, values, Region.around(states), degree)


def foreseen_size(residuals: Array, guesses: Array) -> Array:
    """Likewise, the part that `guesses` share. They must know nothing of their own rows' noise."""
    limits = 2 * np.abs(residuals).mean(axis=0)
    products = residuals.clip(-limits, limits) * guesses.clip(-limits, limits)
    level = _level(len(products))
    return np.sqrt([mean * (chance < level) for mean, chance in map(_positive, products.T)])


def _level(count: int) -> float:
    """With few samples, a missed misfit is likelier than a false alarm, and is the worse fault."""
    return float(np.clip(20 / count**2, 1e-4, 0.01))


def distinct_rows(states: Array) -> Array:
    """Copies of a sample agree with it by construction, so only the first is evidence."""
    return np.sort(np.unique(states, axis=0, return_index=True)[1])


def _trend(basis: Array, residuals: Array) -> tuple[float, float]:
    """The explained mean square beyond chance, and its probability under random signs."""
    weighted = basis * residuals[:, None]
    explained, own = np.square(weighted.sum(axis=0)).sum(), np.square(weighted).sum(axis=1)
    mean, variance = own.sum(), 2 * (np.square(weighted.T @ weighted).sum() - own @ own)
    if variance <= 1e-12 * mean**2:
        return 0.0, 1.0
    # Satterthwaite's approximation by a scaled chi-squared law.
    chance = special.chdtrc(2 * mean**2 / variance, 2 * mean * explained / variance)
    return (explained - mean) / len(residuals), chance


def _likeness(pairs: Array, residuals: Array) -> tuple[float, float]:
    return _positive(residuals[pairs].prod(axis=1))


def _positive(products: Array) -> tuple[float, float]:
    """Their mean, and the probability of one as large under random signs."""
    spread = np.linalg.norm(products)
    return (products.mean(), special.ndtr(-products.sum() / spread)) if spread else (0.0, 1.0)
