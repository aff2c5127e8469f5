"""The figures of docs/discrete.md for Gymnasium's tasks. They need IOC_GYM_PUBLIC_DATA.

python bench/discrete.py [CASE ...]

Returns are means over 20 starts, for each of 3 seeds. A fresh agent is SB3's PPO on the cost alone.
"""

import os
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from common import timed

import ioc_gym as ioc
from mazes import best_actions, expected_return, played

DATA, SEEDS, STARTS = Path(os.environ["IOC_GYM_PUBLIC_DATA"]), range(3), 20
# The environment, the episodes of gym_zoo (none for imitation's file), shaping, and PPO's steps.
CASES = {
    "cart_pole": ("CartPole-v1", 1, False, 100_000),
    "cart_pole_imitation": ("CartPole-v1", None, False, 100_000),
    "acrobot": ("Acrobot-v1", 10, False, 200_000),
    "mountain_car": ("MountainCar-v0", 10, True, 200_000),
}
FINITE = {"frozen_lake": "FrozenLake8x8-v1", "taxi": "Taxi-v4"}


def demonstrations(name, count, seed):
    """One episode is another one for each seed."""
    if count is None:
        return ioc.load_demonstrations(DATA / "imitation/cartpole_final.npz")
    file = np.load(DATA / f"gym_zoo/ppo_{name}.npz")
    parts = (
        np.split(file[k], np.cumsum(file["episode_lengths"])[:-1])
        for k in ("observations", "actions")
    )
    episodes = list(zip(*parts, strict=True))
    return (episodes[seed:] + episodes[:seed])[:count]


def mean_return(env, act):
    return round(played(env, act, STARTS, seed=7)[1], 1)


def long_pole():
    env = gym.make("CartPole-v1")
    env.unwrapped.length *= 2
    env.unwrapped.polemass_length *= 2
    return env


def fresh_agent(learner, name, steps, seed):
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    venv = VecNormalize(make_vec_env(name, 16, seed=seed))
    options = {"n_steps": 128, "batch_size": 256, "learning_rate": 1e-3, "seed": seed}
    learner.rl_algo = PPO("MlpPolicy", venv, **options)
    agent = learner.train_policy(steps)
    return lambda seen: agent.predict(venv.normalize_obs(seen), deterministic=True)[0]


def meshed(case, seed):
    name, count, shaping, steps = CASES[case]
    shown, env = demonstrations(name, count, seed), gym.make(name)
    learner = ioc.CostLearner(demonstrations=shown, venv=env, shaping=shaping, rng=seed)
    seconds, (fit, policy) = timed(lambda: (learner.train(), learner.policy))
    cells = [
        f"{seconds:.1f} s",
        fit.verdict,
        f"controller {mean_return(env, lambda o: policy.predict(o)[0])}",
    ]
    if name == "CartPole-v1":
        other = learner.policy_for(long_pole())
        cells.append(f"long pole {mean_return(long_pole(), lambda o: other.predict(o)[0])}")
    return [*cells, f"fresh agent {mean_return(env, fresh_agent(learner, name, steps, seed))}"]


def finite(case, seed):
    env = gym.make(FINITE[case])
    best = best_actions(env)
    learner = ioc.CostLearner(demonstrations=played(env, best.__getitem__, 100, seed)[0], venv=env)
    seconds, fit = timed(learner.train)
    own = learner.policy.predict(np.arange(len(best)), deterministic=True)[0]
    share = expected_return(env, own) / expected_return(env, best)
    return [f"{seconds:.1f} s", fit.method, f"{share:.3f} of the expert's exact return"]


if __name__ == "__main__":
    for case in sys.argv[1:] or [*CASES, *FINITE]:
        for seed in SEEDS:
            print(
                case,
                seed,
                *(meshed if case in CASES else finite)(case, seed),
                sep=" | ",
                flush=True,
            )
