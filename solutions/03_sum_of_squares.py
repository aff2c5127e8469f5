import numpy as np
from numpy.polynomial import polynomial as poly


def expand(S):
    return np.bincount(np.indices(S.shape).sum(axis=0).ravel(), S.ravel())


def certificate(coefficients):
    roots = poly.polyroots(coefficients)
    q = poly.polyfromroots(roots[roots.imag > 0])
    return coefficients[-1] * np.outer(q, q.conj()).real


def lower_bound(coefficients):
    critical = poly.polyroots(poly.polyder(coefficients)).real
    bound = poly.polyval(critical, coefficients).min() - 5e-4
    return bound, certificate(poly.polysub(coefficients, [bound]))
