"""Run a policy for an episode of a real environment, and perhaps film it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ioc_gym._runtime import Array, progress
from ioc_gym.benchmarks import returns
from ioc_gym.benchmarks.returns import Outcome as Outcome
from ioc_gym.cli.filming import Camera


def play(env: Any, policy: Any, seed: int, steps: int, camera: Camera | None = None) -> Outcome:
    ages = itertools.count()

    def act(seen: Any) -> Array:
        return policy.predict(seen, None, np.array([not next(ages)]), deterministic=True)[0]

    def filmed() -> Iterator[int]:
        for step in progress(range(steps), "Running"):
            if camera is not None:
                camera.film(step)
            yield step

    return returns.play([env], act, [seed], filmed())[0]
