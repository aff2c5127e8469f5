"""The figures of docs/goals.md: the share of 50 new goals that are held at an episode's end.

python bench/goals.py TASK [SEED] [BUDGET]

The mazes and Fetch need gymnasium-robotics, and Fetch MuJoCo 3. With IOC_GYM_PUBLIC_DATA,
fetch_reach learns from the public agent and not from the script.
"""

import os
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from common import timed
from goal_tasks import TASKS

import ioc_gym as ioc
from ioc_gym.rl.network import train_network
from mazes import played
from pucks import GoalPuck

GOALS = 50


def success(task, act, make=None):
    episodes = played((make or task.make)(), act, GOALS, seed=9)[0]
    return np.mean([task.succeeded(seen[-1]) for seen, _ in episodes])


def far_puck():
    return gym.wrappers.TimeLimit(GoalPuck(1.0), 60)


def demonstrations(name, seed):
    task, folder = TASKS[name], os.environ.get("IOC_GYM_PUBLIC_DATA")
    if name == "fetch_reach" and folder:
        return ioc.load_demonstrations(Path(folder, "gym_zoo/tqc_FetchReach-v4.npz"))
    env = task.make()
    episodes = played(env, task.expert(env), task.episodes, seed)[0]
    return ioc.Demonstrations.of([(list(seen), done) for seen, done in episodes])


def clone(shown, env, seed):
    space = gym.spaces.flatten_space(env.observation_space)
    seen = ioc.model_of(env).to_state(shown.observations)
    options = {"hidden": (64, 64), "steps": 6000}
    net = train_network(
        seen, shown.actions, space, env.action_space, np.random.default_rng(seed), **options
    )
    return lambda o: net.predict(gym.spaces.flatten(env.observation_space, o))[0]


def report(name, seed=0, budget=1.0):
    task, shown = TASKS[name], demonstrations(name, int(seed))
    env = task.make()
    learner = ioc.CostLearner(demonstrations=shown, venv=env, rng=int(seed), budget=float(budget))
    seconds, fit = timed(learner.train)
    agents = {
        "the script": task.expert(env),
        "the clone": clone(shown, env, int(seed)),
        "ours": lambda seen: learner.policy.predict(seen)[0],
    }
    shares = ", ".join(f"{who} {success(task, act):.0%}" for who, act in agents.items())
    print(f"{name}, seed {seed}: {seconds:.0f} s, {fit.verdict}; {shares}")
    print(f"  {fit.to_dict()['aims']}", flush=True)
    if name == "puck":
        shares = ", ".join(
            f"{who} {success(task, act, far_puck):.0%}" for who, act in agents.items()
        )
        print(f"  with goals twice as far out: {shares}")
    return learner, fit, agents


if __name__ == "__main__":
    report(*sys.argv[1:])
