"""What the shipped environments share: spaces and drawing."""

from __future__ import annotations

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ioc_gym._runtime import Array
from ioc_gym.problem.env import ModelEnv

Colour = tuple[int, int, int]
INK, GREY, BLUE, ORANGE = (40, 44, 52), (200, 204, 210), (0, 114, 178), (230, 130, 0)


def unbounded(size: int) -> spaces.Box:
    return spaces.Box(-np.inf, np.inf, (size,), np.float64)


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
