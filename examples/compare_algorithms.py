"""Behaviour cloning, AIRL and CostLearner on Pendulum-v1, through the same calls.

Needs the imitation extra. AIRL takes a few minutes on two cores; the others take seconds.
"""

import argparse
import time

import numpy as np
from imitation.algorithms import bc
from imitation.algorithms.adversarial.airl import AIRL
from imitation.rewards.reward_nets import BasicRewardNet, NormalizedRewardNet
from imitation.util import logger
from imitation.util.networks import RunningNorm
from imitation.util.util import make_vec_env
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import manual_seed, nn, set_num_threads

import ioc_gym as ioc


def main(airl_steps=400_000, seed=0):
    manual_seed(seed)
    set_num_threads(1)
    rng = np.random.default_rng(seed)
    venv = make_vec_env("Pendulum-v1", n_envs=16, rng=rng)
    spaces = {"observation_space": venv.observation_space, "action_space": venv.action_space}
    demonstrations = ioc.demonstrate(venv, episodes=50, steps=200, rng=rng).to_trajectories()
    shared = {"demonstrations": demonstrations, "custom_logger": logger.configure(format_strs=[])}

    # imitation's default network is too small to clone this expert.
    network = ActorCriticPolicy(
        **spaces, lr_schedule=lambda _: 1e-3, net_arch=[64, 64], activation_fn=nn.ReLU
    )
    generator = PPO(
        "MlpPolicy", venv, n_steps=256, batch_size=256, gamma=0.9, learning_rate=1e-3,
        use_sde=True, sde_sample_freq=4, seed=seed,
    )  # fmt: skip
    reward_net = BasicRewardNet(**spaces, use_action=False, normalize_input_layer=RunningNorm)
    reward_net = NormalizedRewardNet(reward_net, RunningNorm)
    contenders = {
        "BC": (
            bc.BC(**shared, **spaces, policy=network, batch_size=128, rng=rng),
            {"n_batches": 6000, "progress_bar": False},
        ),
        "AIRL": (
            AIRL(
                **shared,
                venv=venv,
                gen_algo=generator,
                reward_net=reward_net,
                demo_batch_size=512,
                n_disc_updates_per_round=16,
            ),
            {"total_timesteps": airl_steps},
        ),
        "CostLearner": (ioc.CostLearner(**shared, venv=venv, rng=rng), {}),
    }

    returns = {}
    for name, (algorithm, budget) in contenders.items():
        started = time.perf_counter()
        algorithm.train(**budget)
        seconds = time.perf_counter() - started
        venv.seed(seed + 1000)  # The same starts for each.
        returns[name], _ = evaluate_policy(algorithm.policy, venv, n_eval_episodes=48)
        print(f"{name:<12} return {returns[name]:8.1f}   trained in {seconds:5.1f} s")
    return returns


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--airl-steps", type=int, default=400_000)
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))
