"""Train SAC on nothing but a cost recovered from Pendulum-v1 demonstrations.

It takes a minute or two. The demonstrations are made here, unless a file is given.
"""

import argparse

import gymnasium as gym
import torch
from stable_baselines3 import SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

import ioc_gym as ioc


def main(demonstrations=None, steps=10_000, shaping=False, seed=0):
    torch.set_num_threads(1)
    env = gym.make("Pendulum-v1")
    if demonstrations is None:
        demos = ioc.demonstrate(env, episodes=20, steps=100, rng=seed)
    else:
        demos = ioc.load_demonstrations(demonstrations)
    fit = ioc.CostLearner(demonstrations=demos, venv=env, rng=seed).train()
    print(fit)

    rewarded = ioc.LearnedReward(env, fit.cost, potential=fit.value if shaping else None)
    agent = SAC(
        "MlpPolicy", rewarded, gamma=fit.cost.discount, learning_rate=2e-3,
        policy_kwargs={"net_arch": [64, 64]}, seed=seed,
    )  # fmt: skip
    agent.learn(steps)

    true_return, _ = evaluate_policy(agent, make_vec_env("Pendulum-v1", 10, seed=1000), 50)
    print(f"\nTrue return over 50 episodes: {true_return:.1f}")
    return true_return


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demonstrations", nargs="?", help="a file of demonstrations")
    parser.add_argument("--steps", type=int, default=10_000)
    parser.add_argument("--shaping", action="store_true", help="add potential shaping")
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))
