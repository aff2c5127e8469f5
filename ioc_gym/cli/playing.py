"""Run a policy for an episode of a real environment."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime import progress
from ioc_gym.cli.filming import Camera


class Outcome(NamedTuple):
    total: float  # the return
    infos: list[dict[str, Any]]  # the environment's, a step each


def play(env: Any, policy: Any, seed: int, steps: int, camera: Camera | None = None) -> Outcome:
    observation, total, infos = env.reset(seed=seed)[0], 0.0, []
    for step in progress(range(steps), "Running"):
        if camera is not None:
            camera.film(step)
        action = policy.predict(
            observation, episode_start=np.array([step == 0]), deterministic=True
        )[0]
        observation, reward, terminated, truncated, info = env.step(action)
        total += float(reward)
        infos.append(info)
        if terminated or truncated:
            break
    return Outcome(total, infos)
