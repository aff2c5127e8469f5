"""Run a policy for an episode of a real environment, and perhaps film it."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ioc_gym._runtime import Array, progress
from ioc_gym.benchmarks import returns
from ioc_gym.benchmarks.returns import Outcome
from ioc_gym.cli.filming import Camera


def play(env: Any, policy: Any, seed: int, steps: int, camera: Camera | None = None) -> Outcome:
    ages = itertools.count()

    def act(seen: Any) -> Array:
        age = next(ages)
        if camera is not None:
            camera.film(age)
        return policy.predict(seen, None, np.array([age == 0]), deterministic=True)[0]

    return returns.play([env], act, [seed], progress(range(steps), "Running"))[0]
