"""Reacher and Pusher: true returns of our controller and of the clone, from the expert's starts.

python bench/arms.py reacher|pusher SEED

Reacher needs IOC_GYM_PUBLIC_DATA. Pusher's expert is a path-integral planner, and its episodes are
kept in build/. A fit sees a few episodes, and is tested from the starts of all.
"""

import os
import sys
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from common import timed
from scipy import special

import ioc_gym as ioc
from ioc_gym._runtime import write_npz
from ioc_gym.benchmarks import methods
from ioc_gym.benchmarks.cases import with_demonstrations
from ioc_gym.benchmarks.products import acting
from ioc_gym.benchmarks.shifts import Condition
from ioc_gym.benchmarks.tasks import RECORDED
from ioc_gym.control.sampling.planner import smooth_nudges
from ioc_gym.models.registry import make
from ioc_gym.rl.policies import policy_of
from robots import play, run

CACHE, EPISODES = Path("build/pusher.npz"), 16
HORIZON, TRIALS, NOISE, REPLAN = 24, 48, 0.35, 2


def pushing(x, a):
    """The true cost, with more weight on the object, and the hand drawn to its far side."""
    hand, thing, goal = x[..., -7:-4], x[..., -4:-2], x[..., -2:]
    far = np.linalg.norm(goal - thing, axis=-1, keepdims=True)
    behind = np.insert(thing - 0.06 * (goal - thing) / far, 2, -0.275, axis=-1)
    reach = np.linalg.norm(hand - behind, axis=-1)
    return 4 * far[..., 0] + reach + 0.04 * np.square(a).sum(axis=-1)


def planner(model, rng):
    plans, ages = np.zeros((HORIZON, EPISODES, 1, model.n_actions)), iter(range(10**6))

    def act(observations):
        if next(ages) % REPLAN == 0:
            sizes = np.full(EPISODES * TRIALS, NOISE)
            noise = smooth_nudges(HORIZON, sizes, model.n_actions, HORIZON / 3, rng)
            trials = np.clip(plans + noise.reshape(HORIZON, EPISODES, TRIALS, -1), -2, 2)
            x, totals = model.to_state(observations)[:, None], 0
            for actions in trials:
                totals = totals + pushing(x := model.step(x, actions), actions)
            odds = special.softmax(-4 * totals / totals.std(axis=1, keepdims=True), axis=1)
            plans[:] = (odds[..., None] * trials).sum(axis=2, keepdims=True)
        first = plans[0, :, 0].copy()
        plans[:-1], plans[-1] = plans[1:].copy(), 0
        return first

    return act


def pusher(seed):
    if not CACHE.exists():
        expert = planner(ioc.model_of("Pusher-v5"), np.random.default_rng(0))
        _, _, seen, done = run(partial(make, "Pusher-v5"), expert, EPISODES)
        CACHE.parent.mkdir(exist_ok=True)
        write_npz(CACHE, seen=seen[:, :-1], done=done)
    file = np.load(CACHE)
    return "Pusher-v5", file["seen"], file["done"], slice(3 * seed, 3 * seed + 10)


def reacher(seed):
    with h5py.File(
        Path(os.environ["IOC_GYM_PUBLIC_DATA"], "gail_reacher/trajs_reacher.h5")
    ) as file:
        seen, done = file["obs_B_T_Do"][:, :, :10], file["a_B_T_Da"][:]
    return "Reacher-v5", seen, done, slice(4 * seed, 4 * seed + 4)


def outcome(name, starts, act):
    """The mean return, and the mean of the last distance to the goal."""
    envs = [make(name) for _ in starts]
    for env, x in zip(envs, ioc.model_of(name).to_state(starts), strict=True):
        env.reset()
        env.unwrapped.set_state(*np.split(x[: 2 * env.unwrapped.model.nq], 2))
    returns, _, seen, _ = play(envs, act, starts)
    gaps = seen[:, -1, -2:] if name == "Reacher-v5" else seen[:, -1, 17:19] - seen[:, -1, 20:22]
    return f"{returns.mean():.2f}, ending {np.linalg.norm(gaps, axis=1).mean():.3f} away"


def report(task, seed):
    name, seen, done, shown = {"reacher": reacher, "pusher": pusher}[task](seed)
    logged = iter(done.swapaxes(0, 1))
    print(f"{name}, the expert: {outcome(name, seen[:, 0], lambda _: next(logged))}", flush=True)
    episodes = list(zip(seen[shown], done[shown], strict=True))
    scenario = with_demonstrations([name], episodes, None, RECORDED)[name].scenario(seed)
    seconds, fit = timed(lambda: methods.cost_learner(scenario.trial(Condition())))
    print(f"  seed {seed}: {seconds:.0f} s, {fit.verdict}, {[aim.words for aim in fit.aims]}")
    agents = {
        "ours": acting(policy_of(fit.control)),
        "a fresh agent": scenario.agent(fit),
        "the clone": acting(methods.clone(scenario.trial(Condition()))),
        "doing nothing": lambda _: 0 * done[:, 0],
        "at random": lambda _: np.array([space.sample() for _ in seen]),
    }
    (space := make(name).action_space).seed(seed)
    for who, act in agents.items():
        print(f"  {who}: {outcome(name, seen[:, 0], act)}", flush=True)


if __name__ == "__main__":
    report(sys.argv[1], int(sys.argv[2]))
