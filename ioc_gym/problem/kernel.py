"""What the library works out from a model: its next states, and how far states are apart."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.problem.model import Model, altered, probe_points
from ioc_gym.problem.noise import Rule
from ioc_gym.problem.vector import rollout


def successors(model: Model, x: Array, a: Array, degree: int) -> Rule:
    """Next states on a new first axis, with weights exact to this degree in the noise."""
    return successors_under(model, x, a, None if model.noise is None else model.noise.rule(degree))


def successors_under(model: Model, x: Array, a: Array, rule: Rule | None) -> Rule:
    """Next states at the nodes of a quadrature rule; without one, the noise is at its mean."""
    if rule is None:
        return Rule(model.step(x, a)[None], np.ones(1))
    nodes = np.expand_dims(rule.nodes, tuple(range(1, x.ndim)))
    return Rule(model.step(x, a, nodes), rule.weights)


def noise_sizes(model: Model, x: Array, a: Array, rule: Rule | None = None) -> Array:
    """How far the noise moves each coordinate of the next state, as a root mean square."""
    following, weights = successors_under(model, x, a, rule) if rule else successors(model, x, a, 2)
    offsets = model.difference(following, model.step(x, a))
    return np.sqrt(np.abs(np.tensordot(weights, offsets**2, 1)))


def with_step(model: Model, step: Callable[..., Array], price: float | None = None) -> Model:
    """The same system under another step, which must take any leading axes."""
    traits = dataclasses.replace(model.traits, step_price=price or model.traits.step_price)
    return altered(model, dynamics=step, origin=None, traits=traits)


def fingerprint(model: Model, count: int = 5) -> tuple[Array, Array, Array]:
    """A few fixed transitions, by which to tell later whether a model has the same dynamics."""
    return steps_from(model, *probe_points(model, count))


def steps_from(model: Model, x: Array, a: Array) -> tuple[Array, Array, Array]:
    """The states, the actions and the next states of a step from each row.

    A model that only goes forward takes the actions in turn instead, from a seeded reset.
    """
    if model.traits.copies is None:
        return x, a, model.step(x, a)
    copy_, actions = model.traits.copies(np.zeros(1, int), True), iter(a[:, None])
    steps = rollout(copy_, lambda _: next(actions), len(a))
    return steps.states[:, 0], a, steps.following[:, 0]


def mean_and_offsets(model: Model, points: Array) -> tuple[Array, Array]:
    """The mean of rows that begin with a state, and their offsets. Angles are taken on a circle."""
    mean, angles, n = points.mean(axis=0), list(model.periodic), model.n_states
    radius = (model.high - model.low)[angles] / (2 * np.pi)
    mean[angles] = radius * np.angle(np.exp(1j * points[:, angles] / radius).sum(axis=0))
    offsets = points - mean
    offsets[:, :n] = model.difference(points[:, :n], mean[:n])
    return mean, offsets


def surprise(model: Model, seen: Array, predicted: Array) -> Array:
    """By how much states miss their prediction, leaving out those that are not predicted."""
    misses = model.difference(seen, predicted)
    misses[..., list(model.exogenous)] = 0
    return misses
