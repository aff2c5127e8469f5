"""The base of the environments whose physics, weights and noise are set by keywords."""

from __future__ import annotations

import copy
import dataclasses
import numbers
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

from gymnasium.spaces import Box

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError
from ioc_gym.problem.cost import Cost, Weights
from ioc_gym.problem.env import Start
from ioc_gym.problem.model import Model
from ioc_gym_envs._common import DrawnEnv, unbounded

NoiseSetting = float | Sequence[Any] | None


@dataclasses.dataclass(kw_only=True, eq=False, repr=False)
class PlantEnv(DrawnEnv):
    """A plant with unbounded states, to which the noise is added after each step.

    Its fields are its keywords, and are read when it is built. A subclass gives their defaults, and
    adds those of its physics.
    """

    names: ClassVar[tuple[list[str], list[str]]]  # of the states and of the actions
    definitions: ClassVar[dict[str, str]]  # of the features

    weights: Weights
    discount: float
    max_action: float
    noise: NoiseSetting
    start: Start | None
    render_mode: str | None = None

    def __post_init__(self) -> None:
        (states, actions), plant = self.names, copy.copy(self)
        del plant.weights, plant.start  # The model holds this copy, and is to know only physics.
        step, noise = partial(_disturbed, plant), _laws(self.noise, len(states))
        spaces = unbounded(len(states)), Box(-self.max_action, self.max_action, (len(actions),))
        model = Model(step, *spaces, noise=noise, state_names=states, action_names=actions)
        cost = Cost(model, self.definitions, self.weights, self.discount)
        super().__init__(model, cost, start=self.start, render_mode=self.render_mode)

    def physics(self, x: Array, a: Array) -> Array:
        """The next states before any noise. Every array has its coordinates last."""
        raise NotImplementedError


def _disturbed(plant: PlantEnv, x: Array, a: Array, w: Array | float = 0.0) -> Array:
    return plant.physics(x, a) + w


def _laws(setting: NoiseSetting, size: int) -> Sequence[Any] | None:
    """Normal noise of a standard deviation, cut at 100 of them as in the paper; or given laws."""
    if setting is None or setting == 0:
        return None
    if isinstance(setting, numbers.Real) and float(setting) > 0:
        from scipy import stats

        return [stats.truncnorm(-100, 100, scale=setting)] * size
    if not isinstance(setting, Sequence) or len(setting) != size:
        raise InputError(
            f"noise={setting!r} does not suit {size} coordinates. Pass a standard deviation of 0 "
            f"or more, or a list of {size} frozen scipy.stats distributions."
        )
    return setting
