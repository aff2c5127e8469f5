"""What the shipped environments share: spaces, noise and drawing."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError
from ioc_gym.problem.env import ModelEnv
from ioc_gym.problem.model import Model

NoiseSetting = float | Sequence[Any] | None
Step = Callable[[Array, Array], Array]
Colour = tuple[int, int, int]
INK, GREY, BLUE, ORANGE = (40, 44, 52), (200, 204, 210), (0, 114, 178), (230, 130, 0)


def unbounded(size: int) -> spaces.Box:
    return spaces.Box(-np.inf, np.inf, (size,), np.float64)


def noisy_model(
    step: Step, states: list[str], actions: list[str], max_action: float, noise: NoiseSetting
) -> Model:
    """With unbounded states, to which the noise is added after each step."""
    return Model(
        functools.partial(_disturbed, step),
        unbounded(len(states)),
        spaces.Box(-max_action, max_action, (len(actions),), np.float32),
        noise=_laws(noise, len(states)),
        state_names=states,
        action_names=actions,
    )


def _disturbed(step: Step, x: Array, a: Array, w: Array | float = 0.0) -> Array:
    return step(x, a) + w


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


class Canvas:
    """A square picture of the plane within `radius` of the origin."""

    def __init__(self, radius: float, pixels: int = 256) -> None:
        ticks = np.linspace(-radius, radius, pixels)
        self._points = np.stack(np.meshgrid(ticks, ticks[::-1]), axis=-1)
        self._pixel = 2 * radius / pixels
        self.image = np.full((pixels, pixels, 3), 255, np.uint8)

    def line(self, start: ArrayLike, end: ArrayLike, width: float, colour: Colour) -> None:
        """A stroke with round ends, `width` pixels wide."""
        offsets, along = np.subtract(self._points, start), np.subtract(end, start)
        share = np.clip(offsets @ along / (along @ along or 1), 0, 1)
        distance = np.linalg.norm(offsets - share[..., None] * along, axis=-1) / self._pixel
        cover = np.clip(width / 2 + 0.5 - distance, 0, 1)[..., None]
        self.image[:] = cover * colour + (1 - cover) * self.image

    def dot(self, centre: ArrayLike, width: float, colour: Colour) -> None:
        self.line(centre, centre, width, colour)


class DrawnEnv(ModelEnv):
    """An environment that renders what its `draw` paints."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 30}  # noqa: RUF012

    def render(self) -> Array | None:  # type: ignore[override]
        return self.draw().image if self.render_mode else None

    def draw(self) -> Canvas:
        raise NotImplementedError
