"""Process noise: sampling, and Gauss quadrature for the law that each coordinate really has."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import eigh_tridiagonal
from scipy.special import ndtr

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError

LARGEST_TENSOR_RULE = 128
STRATA = 512
TAIL = 1e-15  # the probability that is left out at either end of a discrete law


class Rule(NamedTuple):
    """E f(w) is about weights @ f(nodes)."""

    nodes: Array
    weights: Array


class Noise(Sequence[Any]):
    """Independent coordinates, each a frozen `scipy.stats` distribution."""

    def __init__(self, laws: Sequence[Any]) -> None:
        if not isinstance(laws, Sequence) or not all(hasattr(law, "dist") for law in laws):
            raise TypeError(
                f"noise={laws!r} is not a list of frozen scipy.stats distributions. Pass one for "
                "each coordinate of w, such as noise=[scipy.stats.norm(0, 0.1)]."
            )
        self._laws = tuple(laws)
        self._atoms = [_atoms(law, index) for index, law in enumerate(laws)]
        self._rules: dict[int, Rule] = {}
        self.mean = np.array([mass @ points for points, mass in self._atoms])
        self.std = np.array([np.sqrt(m @ (p - m @ p) ** 2) for p, m in self._atoms])

    def __len__(self) -> int:
        return len(self._laws)

    def __getitem__(self, index: Any) -> Any:
        return self._laws[index]

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Draws (*shape, coordinates)."""
        parts = [draw(size=(count, *shape), random_state=rng) for draw, count in self._samplers]
        return np.moveaxis(np.concatenate(parts), 0, -1).astype(float, order="C")

    def rule(self, degree: int) -> Rule:
        """A rule that is exact for polynomials of this total degree."""
        level = degree // 2 + 1
        if level not in self._rules:
            fits = level ** len(self) <= LARGEST_TENSOR_RULE
            self._rules[level] = self._tensor([level] * len(self)) if fits else self._sparse(level)
        return self._rules[level]

    def scenarios(self) -> Rule:
        """A small rule whose weights are probabilities, which a sparse rule's are not."""
        if len(self) <= 2:
            return self.rule(5)
        axes = np.diag(self.std * math.sqrt(len(self)))
        return Rule(self.mean + np.vstack([axes, -axes]), np.full(2 * len(self), 0.5 / len(self)))

    @cached_property
    def hypercube(self) -> Rule:
        """A Latin hypercube, which sees the rare events that lie beyond a Gauss rule's nodes."""
        rng, levels = np.random.default_rng(0), (np.arange(STRATA) + 1 / 2) / STRATA
        nodes = [rng.permutation(law.ppf(levels)) for law in self._laws]
        return Rule(np.stack(nodes, axis=-1), np.full(STRATA, 1 / STRATA))

    @cached_property
    def _samplers(self) -> list[tuple[Callable[..., Array], int]]:
        """Neighbours with one law share a call, and a normal one skips SciPy's slow checks."""
        return [(_sampler(law), len(list(same))) for law, same in itertools.groupby(self._laws)]

    def _tensor(self, counts: Sequence[int]) -> Rule:
        rules = [_gauss(atoms, count) for atoms, count in zip(self._atoms, counts, strict=True)]
        nodes = np.array(list(itertools.product(*(rule.nodes for rule in rules))))
        weights = np.prod(list(itertools.product(*(rule.weights for rule in rules))), axis=1)
        return Rule(nodes, weights)

    def _sparse(self, level: int) -> Rule:
        """Smolyak's signed combination of small tensor rules."""
        size, nodes, weights = len(self), [], []
        for extra in range(max(level - size, 0), level):
            factor = (-1) ** (level - 1 - extra) * math.comb(size - 1, level - 1 - extra)
            for raised in itertools.combinations_with_replacement(range(size), extra):
                rule = self._tensor([1 + raised.count(axis) for axis in range(size)])
                nodes.append(rule.nodes)
                weights.append(factor * rule.weights)
        return Rule(np.concatenate(nodes), np.concatenate(weights))


def _sampler(law: Any) -> Any:
    return partial(_normal, law.mean(), law.std()) if law.dist.name == "norm" else law.rvs


def _normal(mean: float, std: float, size: tuple[int, ...], random_state: Generator) -> Array:
    """The very numbers that `rvs` would draw."""
    return random_state.standard_normal(size) * std + mean


def _atoms(law: Any, index: int) -> Rule:
    """The law as a fine discrete measure with the same moments."""
    with np.errstate(all="ignore"):
        variance = law.var()
    if np.ndim(variance) or not np.isfinite(variance):
        raise InputError(
            f"noise[{index}] has variance {variance}, so expected costs are undefined. Give each "
            "coordinate one scalar distribution with a positive scale, truncated if need be."
        )
    if hasattr(law, "pmf"):
        points = getattr(law.dist, "xk", None)
        if points is None:
            points = np.arange(law.ppf(TAIL), law.ppf(1 - TAIL) + 1)
        else:
            points = points + law.support()[0] - points[0]
        mass = law.pmf(points)
    else:
        # Quantiles at evenly spaced normal scores: the trapezoid rule is then spectrally accurate.
        scores = np.linspace(-8, 0, 401)
        points = np.concatenate([law.ppf(ndtr(scores)), law.isf(ndtr(scores[-2::-1]))])
        mass = np.exp(-0.5 * np.linspace(-8, 8, 801) ** 2)
    kept = np.isfinite(points) & (mass > 0)
    return Rule(points[kept].astype(float), mass[kept] / mass[kept].sum())


def _gauss(measure: Rule, count: int) -> Rule:
    """Golub and Welsch's rule, with the recurrence from Lanczos's process on the measure."""
    points, mass = measure
    if len(points) <= count:
        return measure
    mean = mass @ points
    centred = points - mean
    diagonal, beside = np.zeros(count), np.zeros(count)
    previous, current = np.zeros_like(mass), np.sqrt(mass)
    for k in range(count):
        diagonal[k] = current @ (centred * current)
        following = (centred - diagonal[k]) * current - beside[k - 1] * previous
        beside[k] = np.linalg.norm(following)
        previous, current = current, following / beside[k]
    nodes, vectors = eigh_tridiagonal(diagonal, beside[:-1])
    return Rule(mean + nodes, vectors[0] ** 2)
