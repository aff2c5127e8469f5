"""Train an expert on a true cost with SB3's PPO, and keep some of its episodes.

python bench/experts.py NAME ...

The shipped aims' episodes replace those in the package. The others go to build/NAME.npz, for
`ioc-gym benchmark --demonstrations`.
"""

import sys
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np

import ioc_gym as ioc
from ioc_gym._runtime import write_npz
from ioc_gym.benchmarks.aims import AIMS, TrueAim, episode_of
from ioc_gym.benchmarks.fresh import Schedule, fresh_agent
from ioc_gym.benchmarks.products import acting
from ioc_gym.control.sampling import agent
from ioc_gym.control.sampling.scale import Scale
from ioc_gym.models.registry import make
from robots import run

OTHERS = {  # Each with its steps of training, and its episodes.
    "dm_cartpole": (
        TrueAim("dm_control/cartpole-swingup-v0", "0.3 * slider**2 - cos(hinge_1)", 0),
        800_000,
        1,
    ),
    "dm_cheetah": (TrueAim("dm_control/cheetah-run-v0", "abs(rooty) - rootx_vel", 0), 1_200_000, 1),
}
TRAINING, LENGTH, TRIES = 800_000, 500, 4  # for the shipped aims
PLANNED = ("pole_parks",)  # Its cost is smooth, and PPO stops halfway there.
SEED = 100  # none of the benchmark's


def environment(aim):
    env = make(aim.robot)
    return gym.wrappers.FlattenObservation(env) if aim.robot.startswith("dm_") else env


def trained(aim, steps):
    env, rng = environment(aim), np.random.default_rng(SEED)
    length = min(env.spec.max_episode_steps or LENGTH, LENGTH)
    course = Schedule(steps, length, env.action_space.high[None])
    return fresh_agent(env, aim.cost(), course, rng)


def swinging_up(aim, steps):
    """By our own optimiser, since SB3's PPO leaves the pole hanging."""
    env, cost, rng = environment(aim), aim.cost(), np.random.default_rng(SEED)
    starts = cost.model.to_state(np.array([env.reset(seed=seed)[0] for seed in range(200)]))
    shaken, idle = starts + 2 * rng.normal(size=starts.shape), np.zeros((len(starts), 1))
    scale = Scale.around(cost.model, shaken, idle, []).spanning(cost.model.actions)
    found = agent.trained(agent.Agent.fresh(cost.model, scale, rng), cost, shaken, steps, rng)
    return lambda seen: found.act(cost.model, cost.model.to_state(seen))


def shipped(name):
    aim = AIMS[name]
    cost = aim.cost()
    act = acting(ioc.MPC(cost.model, cost, 15)) if name in PLANNED else trained(aim, TRAINING)
    paid = run(lambda: ioc.LearnedReward(environment(aim), cost), act, TRIES, LENGTH)
    returns, length, seen, done = (each[paid[0].argmax()] for each in paid)
    ioc.Demonstrations.of([(seen[: length + 1], done[:length])]).save(episode_of(name))
    print(f"{name}: {returns:.0f} in {length} steps", flush=True)


def other(name):
    """Its returns are the environment's own."""
    aim, steps, episodes = OTHERS[name]
    act = (swinging_up if name == "dm_cartpole" else trained)(aim, steps)
    returns, _, seen, done = run(partial(environment, aim), act, episodes)
    Path("build").mkdir(exist_ok=True)
    write_npz(f"build/{name}.npz", observations=seen, actions=done, returns=returns)
    print(f"{name}: {returns.mean():.1f}", flush=True)


if __name__ == "__main__":
    for each in sys.argv[1:]:
        (shipped if each in AIMS else other)(each)
