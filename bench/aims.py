"""Experts with aims that played no part in the design of `rollouts`, and what it makes of them.

python bench/aims.py OUT [AIM ...]

Our optimiser trains each expert on its true cost, and its episode is kept in OUT. A fit sees only
that episode. A score is a true return, from a random policy's (0) to the episode's (1). For
dm_control's tasks that return is the task's own.
"""

import sys
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
from common import timed

import ioc_gym as ioc
from ioc_gym._runtime import one_blas_thread, write_npz
from ioc_gym.control.sampling.arena import ModelArena, play
from ioc_gym.control.sampling.exploration import Tremor
from ioc_gym.control.sampling.network import HIDDEN, Network
from ioc_gym.control.sampling.optimiser import COPIES, Optimiser
from ioc_gym.control.sampling.scale import Scale
from ioc_gym.control.simulation import draw_starts
from ioc_gym.estimators.game.players import CostAlone
from ioc_gym.models.registry import make
from robots import run

# The robot, its true cost, the discount and the rounds of training.
AIMS = {
    "ant_circles": (
        "Ant-v5",
        "abs(root_wz - 1) + abs(hypot(root_vx, root_vy) - 1.5) - 3",
        0.97,
        400,
    ),
    "swimmer_reverses": ("Swimmer-v5", "slider1_vel", 0.995, 400),
    "walker_backs": ("Walker2d-v5", "abs(rootx_vel + 1) + abs(rooty) - 2", 0.99, 600),
    "dm_cartpole": ("dm_control/cartpole-swingup-v0", "0.3 * slider**2 - cos(hinge_1)", 0.995, 400),
    "dm_cheetah": ("dm_control/cheetah-run-v0", "abs(rooty) - rootx_vel", 0.99, 600),
    "dm_walker": (
        "dm_control/walker-walk-v0",
        "3 * max(-0.1 - rootz, 0) - cos(rooty) + 0.5 * abs(rootx_vel - 1.3)",
        0.98,
        600,
    ),
}
EPISODE = 250  # steps, on average, in training


def environment(aim):
    env = make(AIMS[aim][0])
    return gym.wrappers.FlattenObservation(env) if aim.startswith("dm_") else env


def true_cost(aim):
    robot, expression, discount, _ = AIMS[aim]
    return ioc.Cost(ioc.model_of(robot), {"aim": expression}, [1], discount)


@one_blas_thread()
def trained(aim, cost, seed):
    """A policy on observations, from an optimiser that starts from nothing."""
    model, rng, (robot, _, discount, rounds) = cost.model, np.random.default_rng(seed), AIMS[aim]
    starts = partial(rng.choice, draw_starts(make(robot), model, 200, rng))
    arena = ModelArena(model, starts, COPIES, EPISODE, rng)
    wild = play(arena, lambda x: rng.uniform(-1, 1, (len(x), model.n_actions)), 100)
    scale = Scale.around(model, *map(np.concatenate, wild[:2]), [])
    actor, critic = (Network.random((scale.width, *HIDDEN, n), rng) for n in (model.n_actions, 1))
    tremor = Tremor(model, scale, 1.0, 0.3, 0.5)
    agent = Optimiser(actor, critic, scale.inputs, tremor, arena, rng)
    costs = cost(wild.states, wild.actions)
    objective = CostAlone(cost, costs.mean(), 2 * costs.std(), discount)
    for _ in agent.rounds(np.linspace(0, 1, rounds, endpoint=False), lambda: objective):
        pass
    return lambda observations: agent.act(model.to_state(observations))


def episodes(aim, act, count):
    """Their true returns, and their lengths, observations and actions."""
    cost, (paid, lengths, seen, done) = true_cost(aim), run(partial(environment, aim), act, count)
    if aim.startswith("dm_"):
        return paid, lengths, seen, done
    running = np.arange(done.shape[1]) < lengths[:, None]
    return -np.sum(cost(cost.model.to_state(seen[:, :-1]), done) * running, 1), lengths, seen, done


def expert(aim, folder):
    if not (path := folder / f"{aim}.npz").exists():
        returns, lengths, seen, done = episodes(aim, trained(aim, true_cost(aim), 100), 3)
        rng, best = np.random.default_rng(0), returns.argmax()
        low = episodes(aim, lambda o: rng.uniform(-1, 1, (len(o), done.shape[-1])), 5)[0].mean()
        seen, done = seen[best, : lengths[best] + 1], done[best, : lengths[best]]
        write_npz(
            path, observations=[seen], actions=[done], returns=[returns[best]], random_return=low
        )
    return np.load(path)


def report(aim, folder):
    shown = expert(aim, folder)
    low, high = shown["random_return"], shown["returns"][0]
    learner = ioc.CostLearner(
        demonstrations=(shown["observations"], shown["actions"]), venv=environment(aim), rng=0
    )
    seconds, fit = timed(learner.train)
    print(f"{aim}: {seconds:.0f} s\n{fit}")
    agents = {
        "the controller": lambda observations: learner.policy.predict(observations)[0],
        "a fresh agent": trained(aim, fit.cost, 1),
    }
    for name, act in agents.items():
        print(f"{name}: {(episodes(aim, act, 3)[0].mean() - low) / (high - low):.2f}", flush=True)


if __name__ == "__main__":
    (out := Path(sys.argv[1])).mkdir(exist_ok=True)
    for each in sys.argv[2:] or AIMS:
        report(each, out)
