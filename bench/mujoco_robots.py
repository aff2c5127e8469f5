"""The figures of docs/robots.md that the benchmark does not give.

They need IOC_GYM_PUBLIC_DATA, and take about half an hour in all.

python bench/mujoco_robots.py [small] [reward] [resources] [others]
"""

import cProfile
import functools
import os
import pstats
import resource
import sys
from pathlib import Path

import h5py
import numpy as np
from common import timed
from joblib import Parallel, delayed
from scipy import special

import ioc_gym as ioc
from ioc_gym.models.registry import make
from robots import balancing_episodes, play, run

DATA, SEEDS, STARTS = Path(os.environ["IOC_GYM_PUBLIC_DATA"]), range(3), 10
ROBOTS = ("HalfCheetah", "Hopper", "Walker2d", "Ant", "Swimmer")


def robot(name):
    return make(f"{name}-v5")


def first_episode(name):
    data = np.load(next(DATA.glob(f"mujoco/*_{name}-v5.npz")))
    return (data["observations"][:1], data["actions"][:1]), data["returns"][0]


def train(name, demonstrations, seed):
    learner = ioc.CostLearner(demonstrations=demonstrations, venv=robot(name), rng=seed)
    seconds, fit = timed(lambda: (learner.train(), learner.policy)[0])
    return learner, fit, seconds


@functools.cache
def trained(name, seed):
    return train(name, first_episode(name)[0], seed)


def acting(policy):
    return lambda observations: policy.predict(observations)[0]


def row(*cells):
    print(
        "|",
        " | ".join(f"{c:.0f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def small():
    with h5py.File(DATA / "gail_reacher/trajs_reacher.h5") as file:
        seen, done = file["obs_B_T_Do"][:, :, :10], file["a_B_T_Da"][:]
    for seed in SEEDS:
        learner, fit, seconds = train("Reacher", (seen, done), seed)
        envs = [robot("Reacher") for _ in seen]
        for env, x in zip(envs, fit.cost.model.to_state(seen[:, 0]), strict=True):
            env.reset()
            env.unwrapped.set_state(x[:4], x[4:8])
        total = play(envs, acting(learner.policy), seen[:, 0])[0].mean()
        row("Reacher", seed, f"{total:.3f}", fit.verdict, seconds)
        for name in ("InvertedPendulum", "InvertedDoublePendulum"):
            learner, fit, seconds = train(name, balancing_episodes(f"{name}-v5", seed=seed), seed)
            lengths = run(functools.partial(robot, name), acting(learner.policy), STARTS)[1]
            row(name, seed, f"{np.sum(lengths < 1000)} falls", fit.verdict, seconds)


def ppo(name, cost, seed):
    """SB3's defaults, with normalised observations and rewards."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    venv = VecNormalize(
        DummyVecEnv([lambda: ioc.LearnedReward(robot(name), cost) if cost else robot(name)] * 8)
    )
    agent = PPO("MlpPolicy", venv, n_steps=256, seed=seed, device="cpu").learn(300_000)
    return run(
        lambda: robot(name),
        lambda o: agent.predict(venv.normalize_obs(o), deterministic=True)[0],
        STARTS,
    )[0].mean()


def reward():
    row("robot", "PPO on the recovered reward", "on the true one", "ratio of the means")
    for name in ("HalfCheetah", "Hopper"):
        jobs = [
            delayed(ppo)(name, cost, s) for s in SEEDS for cost in (trained(name, s)[1].cost, None)
        ]
        ours, true = np.reshape(Parallel(n_jobs=2)(jobs), (-1, 2)).T
        row(name, ours.round(), true.round(), f"{ours.mean() / true.mean():.2f}")


def resources():
    row("robot", "s", "the simulator's share", "s with 100 episodes", "ms a step", "its clock, ms")
    for name in ROBOTS:
        demonstrations, profile = first_episode(name)[0], cProfile.Profile()
        learner, _, seconds = profile.runcall(train, name, demonstrations, 0)
        calls = pstats.Stats(profile).stats.items()
        simulating = sum(
            c[3] for (file, _, f), c in calls if file.endswith("simulator.py") and f == "__call__"
        )
        many = tuple(array.repeat(100, axis=0) for array in demonstrations)
        longer = train(name, many, 0)[2] if name in ("Walker2d", "Ant") else ""
        elapsed, outcome = timed(
            functools.partial(run, functools.partial(robot, name), acting(learner.policy), 1)
        )
        clock = 1e3 * robot(name).unwrapped.dt
        row(
            name,
            seconds,
            f"{simulating / seconds:.0%}",
            longer,
            f"{1e3 * elapsed / outcome[1][0]:.1f}",
            clock,
        )
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


def planned_episodes(name, loss, horizon, count, steps):
    """Episodes of a path-integral planner, for robots of which there is no public expert."""
    model, rng = ioc.model_of(robot(name)), np.random.default_rng(0)
    plans, size = np.zeros((horizon, count, 1, model.n_actions)), 0.4 * model.action_high

    def act(observations):
        noise = size * rng.normal(size=(horizon // 5, count, 32, model.n_actions)).repeat(5, axis=0)
        trials = np.clip(plans + noise, model.action_low, model.action_high)
        x, totals = model.to_state(observations)[:, None], 0
        for actions in trials:
            x = model.step(x, actions)
            totals = totals + np.nan_to_num(
                loss(dict(zip(model.names, x.T, strict=False))).T, nan=1e3
            )
        odds = special.softmax(-4 * totals / totals.std(axis=1, keepdims=True), axis=1)
        best = (odds[..., None] * trials).sum(axis=2, keepdims=True)
        plans[:-1] = best[1:]
        return best[0, :, 0]

    return run(lambda: robot(name), act, count, steps, seed=0)


def others():
    def gap(x, one, other):
        return np.hypot(x[f"{one}_x"] - x[f"{other}_x"], x[f"{one}_y"] - x[f"{other}_y"])

    def pushing(x):
        reach = np.hypot(gap(x, "tips_arm", "object"), x["tips_arm_z"] + 0.275)
        return gap(x, "object", "goal") + 0.5 * reach

    def walking(x):
        return (
            30 * np.maximum(1.3 - x["root_z"], 0)
            - np.minimum(x["root_vx"], 1)
            + 20 * (x["root_qx"] ** 2 + x["root_qy"] ** 2)
        )

    row("robot", "the planner's return, and steps", "ours", "verdict", "s")
    for name, loss, horizon, count, steps in (
        ("Pusher", pushing, 10, 8, 100),
        ("Humanoid", walking, 25, 1, 300),
    ):
        shown, lengths, seen, done = planned_episodes(name, loss, horizon, count, steps)
        episodes = [(o[: n + 1], a[:n]) for o, a, n in zip(seen, done, lengths, strict=True)]
        learner, fit, seconds = train(name, episodes, 0)
        own, lasted = run(functools.partial(robot, name), acting(learner.policy), 5, steps)[:2]
        row(
            name,
            f"{shown.mean():.0f}, {lengths.mean():.0f}",
            f"{own.mean():.0f}, {lasted.mean():.0f}",
            fit.verdict,
            seconds,
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("small", "reward", "resources", "others"):
        globals()[part]()
