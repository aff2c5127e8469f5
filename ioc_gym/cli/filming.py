"""Film episodes, and write them as GIFs."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np
from PIL import Image

from ioc_gym._runtime import atomic
from ioc_gym.errors import InputError

FRAME_RATE = 25  # a second, at the most; GIF's delays are whole hundredths
LONGEST_VIDEO = 10  # seconds
VIDEO_WIDTH = 320  # pixels
COLOURS = 32
ELEVATION = -15  # degrees; from the side, where a gait shows
FLOOR_GROWTH = 5  # Gymnasium draws 40 m of floor, which a fast robot leaves in a few seconds.


def draw_in_software_if_headless() -> None:
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        os.environ.setdefault("MUJOCO_GL", "osmesa")


def prepared(build: Callable[[], Any], name: str) -> Any:
    """Build an environment, set its scene and draw a frame, so that a failure precedes the work."""
    try:
        env = build()  # MuJoCo loads its graphics library as it is imported.
        if hasattr(env.unwrapped, "mujoco_renderer"):
            _set_scene(env.unwrapped.model)
        env.reset(seed=0)
        env.render()
    except InputError:
        raise
    except Exception as error:  # Each graphics library fails in its own way.
        raise InputError(
            f"{name} cannot be drawn here ({type(error).__name__}: {error}). Without a display "
            "MuJoCo needs OSMesa (Debian's libosmesa6) or MUJOCO_GL=egl, and Gymnasium's classic "
            "environments need pygame. Install that to get a video."
        ) from error
    return env


def _set_scene(model: Any) -> None:
    """Changes only the looks: a plane is endless to the physics, whatever its size."""
    import mujoco

    # Shadows and reflections are most of a software renderer's work.
    model.light_castshadow[:], model.mat_reflectance[:] = 0, 0
    floors = model.geom_type == int(mujoco.mjtGeom.mjGEOM_PLANE)
    model.geom_size[floors, :2] *= FLOOR_GROWTH
    for material in set(model.geom_matid[floors]) - {-1}:
        if not model.mat_texuniform[material]:
            model.mat_texrepeat[material] *= FLOOR_GROWTH


def _follow_robot(env: Any) -> None:
    """Gymnasium's default camera stands still. Robots that travel declare a tracking one."""
    viewer = getattr(getattr(env, "mujoco_renderer", None), "viewer", None)
    if viewer is not None and len(carriers := env.model.cam_bodyid[env.model.cam_mode > 0]):
        viewer.cam.lookat[:2] = env.data.subtree_com[carriers[0], :2]
        viewer.cam.elevation = ELEVATION


class Camera:
    """Keeps enough frames to play the start of an episode at its own speed.

    `finish` makes a frame of each picture, right after that is taken.
    """

    def __init__(self, env: Any, seconds: float = LONGEST_VIDEO, finish: Any = copy) -> None:
        rate = env.metadata.get("render_fps", FRAME_RATE)
        self._env, self._length, self._finish = env, seconds, finish
        self._stride = int(np.ceil(rate / FRAME_RATE))
        self.interval = self._stride / rate
        self.frames: list[Image.Image] = []

    def film(self, step: int) -> None:
        if step % self._stride == 0 and len(self.frames) * self.interval < self._length:
            _follow_robot(self._env.unwrapped)
            picture = Image.fromarray(self._env.render())
            picture.thumbnail((VIDEO_WIDTH, VIDEO_WIDTH))
            self.frames.append(self._finish(picture))


def save_gif(frames: Sequence[Image.Image], interval: float, path: str) -> None:
    first, *rest = (frame.quantize(COLOURS, Image.Quantize.FASTOCTREE) for frame in frames)
    with atomic(path) as scratch:
        duration = round(1000 * interval)
        first.save(scratch, "GIF", save_all=True, append_images=rest, duration=duration, loop=0)
