"""The everyday cases: an environment, a true cost, an expert, and what scores mean there.

Nothing here depends on the estimator, so a case is made once and kept under build/everyday.
"""

import dataclasses
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np

import ioc_gym as ioc
from ioc_gym._runtime import write_npz
from ioc_gym.benchmarks.everyday import best_constant, ppo_on
from ioc_gym.control.controllers.task import ControlTask
from ioc_gym.control.sampling.actor_critic import ActorCritic
from ioc_gym.control.sampling.reference import Reference
from ioc_gym.control.selection import OptimalControl
from ioc_gym.control.simulation import record, simulate
from ioc_gym.data.in_model.samples import to_samples

FOLDER = Path(__file__).parents[1] / "build" / "everyday"
AIMS, EPISODES, LENGTH, TRIALS = 4, 20, 100, 256
JUDGE_STEPS, EXPERT_STEPS = 4e5, 6e5
EXACT_HORIZON, SHORT_HORIZON = 200, 12

TUNED_ON = {
    "PeakShaving": ("exact", "rl", "mpc", "rule"),
    "Reactor": ("exact", "rl", "mpc", "rule"),
    "Lane": ("exact", "rl", "mpc", "rule"),
    "Depot": ("exact", "rl", "mpc", "rule"),
    "Glucose": ("rl", "mpc", "rule"),
    "Fishery": ("rl", "mpc", "rule"),
    "Escort": ("rl", "mpc", "rule"),
    "Ferry": ("rl", "rule"),
}
UNTOUCHED = {
    "Irrigation": ("rl", "mpc", "rule"),
    "Crane": ("exact", "rl", "mpc", "rule"),
    "ColdStore": ("exact", "rl", "mpc", "rule"),
    "Reservoir": ("rl", "mpc", "rule"),
}


def _escort(p, east, north, east_speed, north_speed, walker_east, walker_north):
    way = np.stack([walker_east - east, walker_north - north])
    gap = np.hypot(*way)
    pull = np.clip(p[0] * (gap - p[1]), 0, p[2]) * way / gap
    return pull - p[3] * np.stack([east_speed, north_speed])


# Each rule of thumb, as a function of its numbers and the states, with a first guess of them.
RULES = {
    "PeakShaving": (lambda p, s, load, _: [p[0] * (4 - load) + p[1] * (p[2] - s)], [0.5, 0.1, 5]),
    "Reactor": (
        lambda p, c, t, grade: [p[0] * (grade - 100 * c) + p[1] * (p[2] - t)],
        [0.3, 0.1, 345],
    ),
    "Lane": (
        lambda p, y, h, wheel, b: [p[0] * (p[4] - y) - p[1] * h - p[2] * wheel + p[3] * b],
        [0.2, 3, 4, 10, 0.3],
    ),
    "Depot": (lambda p, waiting, _: [(waiting > p[0]) * np.ceil(waiting / p[1] - 0.5)], [12, 8]),
    "Glucose": (
        lambda p, g, insulin, meal: [p[0] * (g - p[1]) + p[2] * meal - p[3] * insulin],
        [0.01, 100, 0.05, 0.1],
    ),
    "Fishery": (lambda p, stock, _: [p[0] * (stock - p[1])], [1, 0.3]),
    "Escort": (_escort, [0.5, 0.7, 0.8, 0.3]),
    "Ferry": (
        lambda p, x, y, _, c: [p[0] * np.minimum((10 - x) / p[1], 1), -p[2] * y - p[3] * c],
        [0.7, 1, 0.4, 0.3],
    ),
    "Irrigation": (
        lambda p, top, roots, _, price: [p[0] * (p[1] - (top + roots) / 2) - p[2] * price],
        [0.5, 30, 2],
    ),
    "Crane": (
        lambda p, x, v, swing, rate, mark: [
            p[0] * (mark - x) - p[1] * v + p[2] * swing + p[3] * rate
        ],
        [0.7, 1.5, 3, 2],
    ),
    "ColdStore": (lambda p, t, _, peak: [np.floor(p[0] * (t - p[1] - p[2] * peak))], [1, 2, 2]),
    "Reservoir": (
        lambda p, level, _, demand: [p[0] * demand + p[1] * (level - p[2])],
        [1, 0.05, 50],
    ),
}


@dataclasses.dataclass(frozen=True)
class Case:
    system: str
    expert: str
    aim: int

    def __str__(self):
        return f"{self.system}-{self.expert}-{self.aim}"

    def env(self, changed=False):
        return gym.make(f"ioc_gym/{self.system}-v0", aim=self.aim, changed=changed).unwrapped

    def load(self):
        """The demonstrations, and the true costs of the policies that scores are measured by."""
        episodes, marks = FOLDER / f"{self}.npz", FOLDER / f"{self}.marks.npz"
        if not marks.exists():
            FOLDER.mkdir(parents=True, exist_ok=True)
            env, changed, rng = self.env(), self.env(True), np.random.default_rng(self.aim)
            expert = EXPERTS[self.expert](self, env, rng)
            starts = env.draw_starts(rng, (EPISODES,))
            demonstrations = record(env.model, simulate(env.model, expert, starts, LENGTH, rng))
            demonstrations.save(episodes)
            write_npz(
                marks,
                clone=true_cost(env, clone(env.model, demonstrations, rng)),
                naive=[constant_cost(each) for each in (env, changed)],
                best=[true_cost(each, fresh_agent(each, each.cost)) for each in (env, changed)],
            )
        return ioc.load_demonstrations(episodes), dict(np.load(marks))


def cases():
    """Each system's experts take turns, with another true cost each time."""
    return [
        Case(system, experts[aim % len(experts)], aim)
        for aim in range(AIMS)
        for system, experts in (TUNED_ON | UNTOUCHED).items()
    ]


def episodes_of(env, act, count=TRIALS):
    """Every policy meets the same starts and the same noise."""
    rng = np.random.default_rng(2026)
    return simulate(env.model, act, env.draw_starts(rng, (count,)), LENGTH, rng)


def true_cost(env, act):
    return episodes_of(env, act).costs(env.cost).mean()


def constant_cost(env):
    return true_cost(env, best_constant(env.model, partial(true_cost, env)))


def fresh_agent(env, cost, steps=JUDGE_STEPS, seed=1):
    """PPO from nothing, which knows the plant, its resets and this cost."""
    rng = np.random.default_rng(seed)
    return ppo_on(cost.with_model(env.model), env.draw_starts(rng, (10_000,)), steps, rng)


def clone(model, demonstrations, rng):
    """Two layers of 64 units, trained for 6,000 batches."""
    reference = Reference.of(model, to_samples(demonstrations, model)[0], rng)
    return partial(ActorCritic.cloned(model, reference, rng, length=2).act, model)


def cross_entropy(costs_of, mean, spread, rng, draws, rounds):
    """Minimise over the first axis of what `costs_of` is given; the next is a batch of problems."""
    for _ in range(rounds):
        tried = mean + spread * rng.normal(size=(draws, *mean.shape))
        tried[0] = mean
        best = np.argsort(np.nan_to_num(costs_of(tried), nan=np.inf), axis=0)[: draws // 8]
        elite = tried[best, np.arange(len(mean))]
        mean, spread = elite.mean(axis=0), (spread + 2 * elite.std(axis=0)) / 3
    return mean


def exact(case, env, rng):
    """A planner that sees far enough, or for discrete actions dynamic programming."""
    starts = env.draw_starts(rng, (500,))
    return OptimalControl(ControlTask(env.cost, starts, horizon=EXACT_HORIZON)).controller()


def rl(case, env, rng):
    return fresh_agent(env, env.cost, EXPERT_STEPS, seed=rng)


def mpc(case, env, rng):
    """It plans a few steps by sampling, on the mean of the noise and with no terminal cost."""
    model = env.model
    low, high = model.action_low, model.action_high
    plans = np.tile((low + high) / 2, (EPISODES, SHORT_HORIZON, 1))

    def allowed(actions):
        return model.labels.nearest(actions) if model.labels else actions.clip(low, high)

    def act(states):
        def costs_of(tried):
            x, total = states, 0
            for t, a in enumerate(np.moveaxis(allowed(tried), 2, 0)):
                total, x = total + env.discount**t * env.cost(x, a), model.step(x, a)
            return total

        spread = (high - low) / (2 if model.labels else 6)
        plans[:] = cross_entropy(costs_of, plans, spread, rng, 96, 10).clip(low, high)
        first = allowed(plans[:, 0].copy())
        plans[:, :-1] = plans[:, 1:]
        return first

    return act


def rule(case, env, rng):
    """A rule of thumb whose numbers are tuned on the true cost."""
    law, guess = RULES[case.system]
    draws, count, model = 32, 48, env.model

    def costs_of(tried):
        numbers, seeded = np.repeat(tried[:, 0], count, axis=0).T, np.random.default_rng(0)
        x, total, running = np.tile(env.draw_starts(seeded, (count,)), (draws, 1)), 0, True
        for w in model.noise.sample((LENGTH, count), seeded):
            a = np.transpose(law(numbers, *x.T)).clip(model.action_low, model.action_high)
            total = total + running * env.cost(x, a)
            x = model.step(x, a, np.tile(w, (draws, 1)))
            running = running & ~model.is_terminal(x)
        return total.reshape(draws, 1, count).mean(axis=2)

    guess = np.array([guess], float)
    tuned = cross_entropy(costs_of, guess, np.minimum(guess / 2, 10), rng, draws, 20)[0]
    return lambda x: np.transpose(law(tuned, *x.T))


EXPERTS = {"exact": exact, "rl": rl, "mpc": mpc, "rule": rule}
