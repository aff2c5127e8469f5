"""Does potential shaping speed up SAC or PPO on a cost recovered from Pendulum-v1?"""

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

import ioc_gym as ioc

SEEDS = range(3)
STAGES = 5


def sac(seed):
    small = {"net_arch": [64, 64]}
    env = gym.make("Pendulum-v1")
    return SAC("MlpPolicy", env, gamma=0.98, learning_rate=2e-3, policy_kwargs=small, seed=seed)


def ppo(seed):
    env = make_vec_env("Pendulum-v1", 8)
    return PPO(
        "MlpPolicy", env, gamma=0.98, learning_rate=1e-3, n_steps=256, batch_size=256, seed=seed
    )


def learning_curve(demos, algorithm, shaping, stage):
    learner = ioc.CostLearner(
        demonstrations=demos, venv="Pendulum-v1", rl_algo=algorithm, shaping=shaping, rng=0
    )
    learner.train()
    for _ in range(STAGES):
        learner.train_policy(stage)
        yield evaluate_policy(algorithm, make_vec_env("Pendulum-v1", 10, seed=1000), 30)[0]


if __name__ == "__main__":
    torch.set_num_threads(1)
    demos = ioc.demonstrate("Pendulum-v1", episodes=20, steps=100, rng=0)
    for build, stage in ((sac, 1000), (ppo, 20_480)):
        for shaping in (False, True):
            curves = [list(learning_curve(demos, build(seed), shaping, stage)) for seed in SEEDS]
            returns = "  ".join(f"{value:6.0f}" for value in np.mean(curves, axis=0))
            print(f"{build.__name__} {shaping=!s:<5} every {stage} steps: {returns}", flush=True)
