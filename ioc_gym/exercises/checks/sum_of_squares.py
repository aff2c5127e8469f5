from __future__ import annotations

from typing import Any

import numpy as np
from numpy.polynomial import polynomial as poly
from numpy.random import Generator

from ioc_gym._runtime import Array
from ioc_gym.exercises.steps import graded, pair, require, require_close, shaped

POINTS = np.linspace(-1.5, 1.5, 15)


def _form(S: Array) -> Array:
    monomials = poly.polyvander(POINTS, len(S) - 1)
    return np.sum(monomials @ S * monomials, axis=1)


def _positive(rng: Generator) -> Array:
    one, other = rng.normal(size=(2, rng.integers(3, 5)))
    one[-1] = rng.uniform(1, 2)
    return poly.polyadd(poly.polyadd(poly.polymul(one, one), poly.polymul(other, other)), [0.1])


def _require_proof(answer: Any, coefficients: Array) -> None:
    S = shaped(answer, (len(coefficients) // 2 + 1,) * 2, "S")
    require_close(_form(S), poly.polyval(POINTS, coefficients), "m' S m", 1e-7)
    least = np.linalg.eigvalsh((S + S.T) / 2)[0]
    require(least > -1e-8, f"S has the eigenvalue {least:.2g}, so it proves nothing.")


@graded("S[i, j] adds to the coefficient of t^(i + j).")
def _expand(expand: Any, rng: Generator) -> None:
    size = int(rng.integers(2, 6))
    S = rng.normal(size=(size, size))
    coefficients = shaped(expand(S + S.T), (2 * size - 1,), "The vector of coefficients")
    require_close(poly.polyval(POINTS, coefficients), _form(S + S.T), "The polynomial")


@graded("Add the outer products of Re q and Im q; scale by p's lead.")
def _certificate(certificate: Any, rng: Generator) -> None:
    coefficients = _positive(rng)
    _require_proof(certificate(coefficients.copy()), coefficients)


@graded("The minimum is at a real root of p'. Stay a little below.")
def _lower_bound(lower_bound: Any, rng: Generator) -> None:
    coefficients = poly.polysub(_positive(rng), rng.uniform(0, 3, 3))
    bound, S = pair(lower_bound(coefficients.copy()))
    _require_proof(S, poly.polysub(coefficients, [shaped(bound, (), "c")]))
    minimum = poly.polyval(poly.polyroots(poly.polyder(coefficients)).real, coefficients).min()
    require(minimum - bound < 1.001e-3, f"The bound is true, but {minimum - bound:.2g} too low.")
