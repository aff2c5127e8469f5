"""Controllers from five episodes of an RL expert on Pendulum-v1, against that expert.

The experts are imitation's (which needs IOC_GYM_PUBLIC_DATA), and PPO, SAC and TD3 policies that
are trained here, in about five minutes, and kept in build/.
"""

import copy
import os
from pathlib import Path

import numpy as np
import stable_baselines3 as sb3
from common import timed
from stable_baselines3.common.env_util import make_vec_env

import ioc_gym as ioc
from ioc_gym.control.simulation import simulate
from ioc_gym.models.registry import true_cost

COST, CACHE, EPISODES = true_cost("Pendulum-v1"), Path("build/pendulum_experts"), 100
SMALL = {"learning_rate": 2e-3, "gamma": 0.98, "policy_kwargs": {"net_arch": [64, 64]}}
PPO = {"n_steps": 1024, "gamma": 0.9, "learning_rate": 1e-3, "batch_size": 128}
AGENTS = {  # The copies of the environment, the steps, and the settings.
    "PPO": (4, 100_000, PPO | {"use_sde": True, "sde_sample_freq": 4}),
    "SAC": (1, 10_000, SMALL),
    "TD3": (1, 15_000, SMALL | {"learning_starts": 1000}),
}


def trained_expert(name):
    if not (path := CACHE / f"{name}.npz").exists():
        copies, steps, settings = AGENTS[name]
        venv = make_vec_env("Pendulum-v1", copies, seed=0)
        agent = getattr(sb3, name)("MlpPolicy", venv, seed=0, **copy.deepcopy(settings)).learn(
            steps
        )
        venv = make_vec_env("Pendulum-v1", EPISODES, seed=123)
        seen, done = [venv.reset()], []
        for _ in range(200):
            done.append(agent.predict(seen[-1], deterministic=True)[0])
            seen.append(venv.step(done[-1])[0])
        CACHE.mkdir(parents=True, exist_ok=True)
        np.savez(path, O=np.stack(seen[:-1], axis=1), A=np.stack(done, axis=1))
    return np.load(path)["O"], np.load(path)["A"]


def report(name, seen, done):
    """The controller's return less the expert's, on the set's own five starts and on all."""
    states, rows = COST.model.to_state(seen), []
    expert = -COST(states, np.clip(done, -2, 2)).sum(axis=1)
    for first in range(0, len(seen) - 4, 5):
        own = slice(first, first + 5)
        learner = ioc.CostLearner(demonstrations=(seen[own], done[own]), venv="Pendulum-v1", rng=0)
        seconds, fit = timed(learner.train)
        runs = simulate(COST.model, fit.control.controller(), states[:, 0], 200, None)
        gains = -runs.costs(COST) - expert
        rows.append((gains[own].mean(), gains.mean(), seconds))
    own, everywhere, seconds = np.transpose(rows)
    print(
        f"| {name} | {len(rows)} | {expert.mean():.0f} | {own.min():+.0f} | "
        f"{everywhere.min():+.0f} | {seconds.max():.1f} |",
        flush=True,
    )


if __name__ == "__main__":
    print("| expert | sets | its return | worst, own starts | worst, all starts | slowest, s |")
    if folder := os.environ.get("IOC_GYM_PUBLIC_DATA"):
        demos = ioc.load_demonstrations(Path(folder) / "imitation/pendulum_final.npz")
        report(
            "imitation's", *(a.reshape(56, 200, -1) for a in (demos.observations, demos.actions))
        )
    for name in AGENTS:
        report(name, *trained_expert(name))
