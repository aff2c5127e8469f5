"""The figures of docs/robots.md that the benchmark does not give.

They need IOC_GYM_PUBLIC_DATA, and take about ten minutes.

python bench/mujoco_robots.py [small] [resources]
"""

import cProfile
import functools
import os
import pstats
import resource
import sys
from pathlib import Path

import numpy as np
from common import timed

import ioc_gym as ioc
from ioc_gym.models.registry import make
from robots import balancing_episodes, run

DATA, SEEDS, STARTS = Path(os.environ["IOC_GYM_PUBLIC_DATA"]), range(3), 10
ROBOTS = ("HalfCheetah", "Hopper", "Walker2d", "Ant", "Swimmer")


def robot(name):
    return make(f"{name}-v5")


def first_episode(name):
    data = np.load(next(DATA.glob(f"mujoco/*_{name}-v5.npz")))
    return data["observations"][:1], data["actions"][:1]


def train(name, demonstrations, seed):
    learner = ioc.CostLearner(demonstrations=demonstrations, venv=robot(name), rng=seed)
    seconds, fit = timed(lambda: (learner.train(), learner.policy)[0])
    return learner, fit, seconds


def acting(policy):
    return lambda observations: policy.predict(observations)[0]


def row(*cells):
    print(
        "|",
        " | ".join(f"{c:.0f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def small():
    name = "InvertedDoublePendulum"
    for seed in SEEDS:
        learner, fit, seconds = train(name, balancing_episodes(f"{name}-v5", seed=seed), seed)
        lengths = run(functools.partial(robot, name), acting(learner.policy), STARTS)[1]
        row(name, seed, f"{np.sum(lengths < 1000)} falls", fit.verdict, seconds)


def resources():
    row("robot", "s", "the simulator's share", "ms a step", "its clock, ms")
    for name in ROBOTS:
        demonstrations, profile = first_episode(name), cProfile.Profile()
        learner, _, seconds = profile.runcall(train, name, demonstrations, 0)
        calls = pstats.Stats(profile).stats.items()
        simulating = sum(
            c[3] for (file, _, f), c in calls if file.endswith("simulator.py") and f == "__call__"
        )
        elapsed, outcome = timed(
            functools.partial(run, functools.partial(robot, name), acting(learner.policy), 1)
        )
        clock = 1e3 * robot(name).unwrapped.dt
        row(
            name,
            seconds,
            f"{simulating / seconds:.0%}",
            f"{1e3 * elapsed / outcome[1][0]:.1f}",
            clock,
        )
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("small", "resources"):
        globals()[part]()
