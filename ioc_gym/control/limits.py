"""The augmented Lagrangian through which plans meet constraints g <= 0."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import Array

# A multiplier is held to the force of a violation of this share of the reach. If a constraint
# cannot be met, it then stays finite, and the plan is that of the least violation.
LARGEST_PULL = 1e-3
MET = 1e-7  # of the reach; a smaller violation is rounding


class Limits(NamedTuple):
    """Arrays are indexed (stage, constraint, batch), or lack the first axis.

    Attributes:
        multipliers: the force with which each constraint holds each stage.
        stiffness: of the quadratic penalty.
        reach: how much a constraint changes over a state's or an action's usual size.
        firm: whether a constraint with a multiplier is held as an equality, as in an active-set
            method. If not, the penalty has a continuous slope, which a line search needs.
    """

    multipliers: Array
    stiffness: Array
    reach: Array
    firm: bool

    def active(self, values: Array) -> Array:
        if self.firm:
            return (self.multipliers > 0) | (values > MET * self.reach)
        return self.pull(values) > 0

    def pull(self, values: Array) -> Array:
        """The multipliers that would balance these values of the constraints."""
        return self.multipliers + self.stiffness * values

    def updated(self, values: Array) -> Array:
        pull = np.maximum(self.pull(values), 0)
        return np.minimum(pull, LARGEST_PULL * self.stiffness * self.reach) if self.firm else pull

    def penalty(self, values: Array) -> Array:
        squares = np.maximum(self.pull(values), 0) ** 2 - self.multipliers**2
        return np.sum(squares / (2 * self.stiffness), axis=1)
