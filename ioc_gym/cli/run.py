"""`ioc-gym run`"""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ioc_gym._runtime import Array, atomic, progress
from ioc_gym._runtime.files import is_stream
from ioc_gym.cli.arguments import environment, users_model
from ioc_gym.cli.outputs import check_outputs
from ioc_gym.errors import InputError, positive_integer

FRAME_RATE = 25  # a second, at the most; GIF's delays are whole hundredths
LONGEST_VIDEO = 10  # seconds
VIDEO_WIDTH = 320  # pixels


def run(arguments: argparse.Namespace) -> None:
    episodes, steps = (
        positive_integer(getattr(arguments, n), f"--{n}") for n in ("episodes", "steps")
    )
    video = arguments.video
    if video and Path(video).suffix.lower() != ".gif" and not is_stream(video):
        raise InputError(f"{arguments.video} does not name a GIF. End it in .gif.")
    if arguments.video and sys.platform == "linux" and not os.environ.get("DISPLAY"):
        os.environ.setdefault("MUJOCO_GL", "osmesa")
    model = users_model(arguments)
    check_outputs(arguments, video)
    from ioc_gym.rl.policies import load_policy

    env = _filmable(arguments) if arguments.video else environment(arguments)
    policy, returns = load_policy(arguments.policy, model or env), []
    for episode in range(episodes):
        camera = _Camera(env) if arguments.video and not episode else None
        total, length = _play(env, policy, arguments.seed + episode, steps, camera)
        returns.append(total)
        print(f"Episode {episode}: return {total:.6g} in {length} steps", flush=True)
        if camera is not None:
            camera.save(arguments.video)
    env.close()
    print(
        f"Mean return: {np.mean(returns):.6g}"
        + f"\nVideo: {arguments.video}" * bool(arguments.video)
    )


def _filmable(arguments: argparse.Namespace) -> Any:
    try:
        env = environment(arguments, render_mode="rgb_array")
        env.reset(seed=arguments.seed)
        env.render()
    except InputError:
        raise
    except Exception as error:  # Each graphics library fails in its own way.
        raise InputError(
            f"{arguments.env} cannot be drawn here ({type(error).__name__}: {error}). Without a "
            "display MuJoCo needs OSMesa (Debian's libosmesa6) or MUJOCO_GL=egl, and Gymnasium's "
            "classic environments need pygame. Install that, or leave out --video."
        ) from error
    return env


class _Camera:
    """Keeps enough frames to play the start of an episode at its own speed."""

    def __init__(self, env: Any) -> None:
        rate = env.metadata.get("render_fps", FRAME_RATE)
        self._env, self._stride = env, int(np.ceil(rate / FRAME_RATE))
        self._seconds = self._stride / rate
        self._frames: list[Array] = []

    def film(self, step: int) -> None:
        if step % self._stride == 0 and len(self._frames) * self._seconds < LONGEST_VIDEO:
            self._frames.append(self._env.render())

    def save(self, path: str) -> None:
        from PIL import Image

        images = [Image.fromarray(frame) for frame in self._frames]
        for image in images:
            image.thumbnail((VIDEO_WIDTH, VIDEO_WIDTH))
        with atomic(path) as scratch:
            duration = round(1000 * self._seconds)
            images[0].save(
                scratch, "GIF", save_all=True, append_images=images[1:], duration=duration, loop=0
            )


def _play(
    env: Any, policy: Any, seed: int, steps: int, camera: _Camera | None
) -> tuple[float, int]:
    observation, total = env.reset(seed=seed)[0], 0.0
    for step in progress(range(steps), "Running"):
        if camera is not None:
            camera.film(step)
        action = policy.predict(
            observation, episode_start=np.array([step == 0]), deterministic=True
        )[0]
        observation, reward, terminated, truncated, _ = env.step(action)
        total += float(reward)
        if terminated or truncated:
            break
    return total, step + 1
