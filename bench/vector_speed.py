"""SB3's PPO on `vec_env`, beside the same on `make_vec_env`, with each system's own reward.

    python bench/vector_speed.py [SYSTEM ...]

The latter has first the same copies and settings, and then 8 copies and SB3's defaults. Cells give
a processor's seconds and the agent's score.
"""

import sys
import time
from functools import partial

import gymnasium as gym
import torch
from everyday_cases import constant_cost, fresh_agent, true_cost
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import ioc_gym as ioc
from ioc_gym.benchmarks.summary import share_saved
from ioc_gym.rl.default_agent import COPIES, RATE, SETTINGS

SYSTEMS, STEPS, SEEDS = ("PeakShaving", "Reactor", "Depot"), 100_000, range(3)
WIDE = SETTINGS | {"learning_rate": RATE}


def trained(venv, settings, plant, seed):
    """The seconds that it took, and the agent's true cost."""
    started, discount = time.process_time(), plant.cost.discount
    venv = VecNormalize(venv, gamma=discount)
    agent = PPO("MlpPolicy", venv, gamma=discount, seed=seed, device="cpu", **settings)
    agent.learn(STEPS)
    seconds = time.process_time() - started

    def act(states):
        return agent.predict(venv.normalize_obs(states), deterministic=True)[0]

    return seconds, true_cost(plant, lambda states: act(states).reshape(len(states), -1))


def main(*systems):
    torch.set_num_threads(1)
    print("| system | seed | vec_env | make_vec_env | with SB3's defaults |")
    for system in systems or SYSTEMS:
        make = partial(gym.make, f"ioc_gym/{system}-v0")
        plant = make().unwrapped
        ends = constant_cost(plant), true_cost(plant, fresh_agent(plant, plant.cost))
        for seed in SEEDS:
            runs = [
                trained(ioc.vec_env(make(), copies=COPIES), WIDE, plant, seed),
                trained(make_vec_env(make, COPIES), WIDE, plant, seed),
                trained(make_vec_env(make, 8), {}, plant, seed),
            ]
            cells = (f"{seconds:.1f} s, {share_saved(cost, *ends):.2f}" for seconds, cost in runs)
            print(f"| {system} | {seed} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
