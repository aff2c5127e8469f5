"""What the everyday environments share."""

from __future__ import annotations

import copy
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from scipy import stats

from ioc_gym._runtime import Array
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model
from ioc_gym_envs import _common as common

Terms = dict[str, float]  # from each term's expression to its weight


class EverydayEnv(common.DrawnEnv):
    """A kernel, a changed plant, and a family of true costs. A learner is given no features.

    Args:
        aim: the seed that draws the true cost.
        changed: whether to build the changed plant, on which the same cost needs another policy.
    """

    starts: ClassVar[dict[str, tuple[float, float]]]  # each state's name, and its range at a reset
    switches: ClassVar[tuple[str, ...]] = ()  # the states that are 0 or 1
    actions: ClassVar[tuple[tuple[str, ...], spaces.Space[Any]]]
    noises: ClassVar[int]  # standard normal coordinates of w
    change: ClassVar[float]  # the `factor` of the changed plant; the usual one has 1
    true_discount: ClassVar[float] = 0.96
    ends: ClassVar[Any] = None

    def __init__(
        self, *, aim: int = 0, changed: bool = False, render_mode: str | None = None
    ) -> None:
        names, space = self.actions
        self.factor = self.change if changed else 1
        plant = copy.copy(self)  # The model holds this copy, which never gets the true cost.
        model = Model(
            plant.next_states,
            common.unbounded(len(self.starts)),
            space,
            noise=[stats.norm()] * self.noises,
            state_names=list(self.starts),
            action_names=names,
            terminal=plant.ends,
        )
        terms = self.terms(np.random.default_rng(aim))
        cost = Cost(model, {text: text for text in terms}, terms, self.true_discount)
        super().__init__(model, cost, start=self.draw_starts, render_mode=render_mode)
        self.features = "auto"

    def kernel(self, x: Array, a: Array, w: Array) -> tuple[Array, ...]:
        """The next state's coordinates. Here the arrays have their coordinates first."""
        raise NotImplementedError

    def next_states(self, x: Array, a: Array, w: Array) -> Array:
        return np.stack(self.kernel(x.T, a.T, w.T), axis=-1)

    def terms(self, rng: np.random.Generator) -> Terms:
        """A draw of the true cost."""
        raise NotImplementedError

    def draw_starts(self, rng: np.random.Generator, shape: tuple[int, ...] = ()) -> Array:
        low, high = np.transpose(list(self.starts.values()))
        x = rng.uniform(low, high, (*shape, len(low)))
        return np.where(np.isin(list(self.starts), self.switches), x.round(), x)

    def draw(self) -> common.Canvas:
        """A gauge for each state, on which its range at a reset is grey."""
        canvas, (low, high) = common.Canvas(1), np.transpose(list(self.starts.values()))
        levels = np.clip((self.state - low) / (high - low) - 1 / 2, -0.9, 0.9)
        for place, level in zip(np.linspace(-1, 1, len(low) + 2)[1:-1], levels, strict=True):
            canvas.line((place, -1 / 2), (place, 1 / 2), 8, common.GREY)
            canvas.dot((place, level), 16, common.BLUE)
        return canvas


def between(low: float, high: float, size: int = 1) -> spaces.Box:
    return spaces.Box(low, high, (size,), np.float32)


def drifting(x: Array, mean: float, spread: float, memory: float, w: Array) -> Array:
    """The next value of an autoregression with this mean and spread in the long run."""
    return mean + memory * (x - mean) + spread * (1 - memory**2) ** 0.5 * w


def flipping(x: Array, w: Array, on: float, off: float) -> Array:
    """A switch that goes on where w exceeds `on`, and off where it exceeds `off`."""
    return 1.0 * np.where(x > 1 / 2, w < off, w > on)


def near(rng: np.random.Generator, value: float, factor: float = 2.0) -> float:
    """A number within this factor of the value, to three digits."""
    return float(f"{value * factor ** rng.uniform(-1, 1):.3g}")
