"""Train an expert for a shipped aim, and put its best episode in the package.

python bench/experts.py NAME ...
"""

import sys

import numpy as np

import ioc_gym as ioc
from ioc_gym.benchmarks.aims import AIMS, episode_of
from ioc_gym.benchmarks.fresh import Schedule, fresh_agent
from ioc_gym.benchmarks.products import acting
from ioc_gym.models.registry import make
from robots import run

TRAINING, LENGTH, TRIES = 800_000, 500, 4
PLANNED = ("pole_parks",)  # Its cost is smooth, and PPO stops halfway there.
SEED = 100  # none of the benchmark's


def trained(env, cost):
    """By SB3's PPO."""
    schedule = Schedule(TRAINING, LENGTH, env.action_space.high[None])
    return fresh_agent(env, cost, schedule, np.random.default_rng(SEED))


def shipped(name):
    robot, cost = AIMS[name].robot, AIMS[name].cost()
    act = acting(ioc.MPC(cost.model, cost, 15)) if name in PLANNED else trained(make(robot), cost)
    paid = run(lambda: ioc.LearnedReward(make(robot), cost), act, TRIES, LENGTH)
    returns, length, seen, done = (each[paid[0].argmax()] for each in paid)
    ioc.Demonstrations.of([(seen[: length + 1], done[:length])]).save(episode_of(name))
    print(f"{name}: {returns:.0f} in {length} steps", flush=True)


if __name__ == "__main__":
    for each in sys.argv[1:]:
        shipped(each)
