"""Tell systematic residuals from noise: only the former can be predicted from the state."""

from __future__ import annotations

import numpy as np
from scipy import linalg, spatial, special

from ioc_gym._runtime import Array
from ioc_gym.wsos.basis import Region, highest_degree, vandermonde

FALSE_ALARM = 2e-4
FEWEST_SAMPLES = 30  # Below this the tests have no power.
MOST_TERMS = 60


def systematic_size(states: Array, residuals: Array) -> Array:
    """For each column, the root mean square of its predictable part; 0 where none is evident.

    A low-degree polynomial finds broad trends, and agreement between nearest neighbours finds
    local ones. Both tests hold under any symmetric noise, however its size varies.
    """
    unit = Region.around(states).to_unit(states)
    degree = highest_degree(unit.shape[1], min(len(unit) / 4, MOST_TERMS), limit=3)
    if len(unit) > 4 * unit.shape[1]:
        degree = max(degree, 1)
    basis = linalg.orth(vandermonde(unit, degree), rcond=1e-8)
    nearest = spatial.KDTree(unit).query(unit, k=2, eps=0.5)[1]
    pairs = np.unique(np.sort(nearest, axis=1), axis=0) if len(unit) > 1 else np.zeros((0, 2), int)

    sizes = []
    for column in residuals.T:
        # Significance is judged on clipped values, which a few large ones cannot dominate.
        limit = 2 * np.abs(column).mean()
        clipped = np.clip(column, -limit, limit) / (limit or 1)
        found = [0.0]
        for test in (lambda r: _trend(basis, r), lambda r: _likeness(pairs, r)):
            mean_square, chance = test(clipped)
            if chance < FALSE_ALARM:
                found += [mean_square * limit**2, test(column)[0]]
        sizes.append(np.sqrt(max(found)))
    return np.array(sizes)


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
    products = residuals[pairs].prod(axis=1)
    spread = np.linalg.norm(products)
    return (products.mean(), special.ndtr(-products.sum() / spread)) if spread else (0.0, 1.0)
