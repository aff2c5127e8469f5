"""From imitation's Pendulum-v1 file to a controller as good as its expert: GAIL, and us."""

import os
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import torch
from common import report, timed

import ioc_gym as ioc
from ioc_gym.benchmarks.tasks import Sizes
from ioc_gym.benchmarks.trial import Trial
from public_systems import pendulum_return

EXPERT = -189.4
ROUND, MOST_ROUNDS, SEEDS = 8192, 50, 3


def gail(demos, starts, seed):
    """The training time until the first check that passes; the checks themselves are free."""
    from ioc_gym.benchmarks.peers import adversary  # release.py needs only our side.

    trial = Trial(demos, gym.make("Pendulum-v1"), np.random.default_rng(seed), Sizes())
    total = 0.0
    with adversary("gail", trial) as trainer:
        greedy = SimpleNamespace(predict=partial(trainer.policy.predict, deterministic=True))
        for _ in range(MOST_ROUNDS):
            total += timed(lambda: trainer.train(ROUND))[0]
            if (score := pendulum_return(greedy, starts)) >= EXPERT:
                break
    stopped = "" if score >= EXPERT else ", and stopped short"
    print(f"GAIL, seed {seed}: return {score:.0f} after {total:.0f} s{stopped}", flush=True)
    return total


def ours(path):
    learner = ioc.CostLearner(
        demonstrations=ioc.load_demonstrations(path), venv="Pendulum-v1", rng=0
    )
    learner.train()
    return learner.policy


if __name__ == "__main__":
    if "IOC_GYM_PUBLIC_DATA" not in os.environ:
        print("Skipping GAIL: IOC_GYM_PUBLIC_DATA does not name the public demonstrations.")
        sys.exit()
    path = Path(os.environ["IOC_GYM_PUBLIC_DATA"]) / "imitation/pendulum_final.npz"
    demos = ioc.load_demonstrations(path)
    starts = demos.observations[::200]
    seconds, policy = timed(lambda: ours(path), 3)
    torch.set_num_threads(1)  # GAIL is faster so.
    theirs = np.median([gail(demos, starts, seed) for seed in range(SEEDS)])
    report(
        "file to controller",
        seconds,
        theirs,
        100,
        f"our return {pendulum_return(policy, starts):.1f}",
    )
