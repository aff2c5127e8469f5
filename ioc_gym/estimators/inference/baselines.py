"""How a cost's predictions compare with those of a linear law and of a constant action."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.inference.laws import Linear
from ioc_gym.estimators.inference.maximum import maximum, origin_of
from ioc_gym.estimators.inference.normal import Normal
from ioc_gym.estimators.inference.unknowns import Chart

FAR_BEHIND, CLOSE = 3, 0.01  # times the variance that a linear law leaves, and a share besides
BY_LUCK = 1.0  # nats for each estimate, which is twice what chance gains on average


class Comparison(NamedTuple):
    """The shares of the variance that a cost and the baselines leave, in what was `matched`.

    They are of the `column` in which the cost is farthest behind the linear law. `gain` is the
    cost's over the constant in all columns, in nats.
    """

    matched: str
    column: str
    own: float
    linear: float
    constant: float
    gain: float

    def beats_the_constant(self, estimates: int) -> bool:
        return self.gain > BY_LUCK * estimates

    @property
    def far_behind(self) -> bool:
        return self.own > FAR_BEHIND * self.linear + CLOSE


def compared(own: Normal[Any], numbers: Array) -> Comparison:
    """Set a likelihood at these numbers against the baselines, under the same kind of errors."""
    problem, samples = own.problem, own.samples
    linear, constant = (type(own)(problem, Linear(problem, samples, d), samples) for d in (1, 0))
    gains, level = likeliest_gains(linear), likeliest_gains(constant)
    shares = own.unexplained(numbers), linear.unexplained(gains), constant.unexplained(level)
    worst = np.argmax(shares[0] / (FAR_BEHIND * shares[1] + CLOSE))
    gain = (constant.loss(level) - own.loss(numbers)) / own.inflation(numbers)
    ours, by_line, by_constant = (float(each[worst]) for each in shares)
    return Comparison(own.matched, own.names[worst], ours, by_line, by_constant, gain)


def likeliest_gains(likelihood: Normal[Linear]) -> Array:
    chart = Chart.plain(likelihood.given.least_squares())
    return maximum(origin_of(likelihood, chart)).point.numbers
