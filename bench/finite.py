"""Finite systems: imitation's MCE IRL beside ours on CliffWorld, and time and memory by size.

python bench/finite.py cliffs    (needs imitation)
python bench/finite.py sizes
"""

import multiprocessing
import resource
import sys

import numpy as np
from common import report, timed
from scipy import sparse

import ioc_gym as ioc
from ioc_gym.control.choices.process import process_of

MOVES = np.array([(0, -1), (1, 0), (0, 1), (-1, 0)])
EPISODES, STEPS, DISCOUNT = 1000, 50, 0.95


def cliffs():
    """As in imitation's tutorial, with its reward network, its rate and its own way to stop."""
    import torch
    from imitation.algorithms import mce_irl
    from imitation.rewards.reward_nets import BasicRewardNet
    from imitation.util.logger import configure
    from seals.diagnostics.cliff_world import CliffWorldEnv

    for width, height, horizon in ((7, 4, 8), (15, 6, 18)):
        env = CliffWorldEnv(width=width, height=height, horizon=horizon, use_xy_obs=True)
        times = mce_irl.mce_occupancy_measures(env)[1]
        torch.manual_seed(0)
        net = BasicRewardNet(
            env.observation_space, env.action_space, use_action=False, hid_sizes=[256]
        )
        peer = mce_irl.MCEIRL(
            times, env, net, np.random.default_rng(0), custom_logger=configure(format_strs=[])
        )
        theirs, matched = timed(peer.train)
        ours, fit = timed(ioc.CostLearner(demonstrations=times, venv=env, features="auto").train, 5)
        errors = [np.abs(each - times).max() for each in (fit.occupancy, matched)]
        accuracy = f"largest error of the occupancy {errors[0]:.1e} against {errors[1]:.1e}"
        report(f"CliffWorld, {width} x {height}", ours, theirs, 50, accuracy)


def world(count):
    """A slippery map with three hills of cost, and episodes of a softmax expert."""
    side, rng = round(count**0.5), np.random.default_rng(0)
    places = np.indices((side, side)).reshape(2, -1).T
    ends = [np.ravel_multi_index((places + move).T, (side, side), mode="clip") for move in MOVES]
    steps = [sparse.eye_array(side**2, format="csr")[end] for end in ends]
    model = ioc.Model.from_table([0.8 * each + 0.05 * sum(steps) for each in steps])
    hills = np.sin(places @ rng.normal(size=(2, 3)) / 2).T
    truth = np.array([2, -1, 0.5])
    process = process_of(model.traits.finite, DISCOUNT, None)
    odds = process.solve(np.tile(truth @ hills, (4, 1)), 1).odds[0]
    states, actions = [rng.integers(side**2, size=(EPISODES, 1))], []
    for _ in range(STEPS):
        here = odds[:, states[-1][:, 0]]
        actions.append(np.argmax(here / rng.exponential(size=here.shape), axis=0)[:, None])
        states.append(model.sample(states[-1], actions[-1], rng).astype(int))
    shown = np.stack(states, axis=1), np.stack(actions, axis=1)
    return model, dict(zip("fgh", hills, strict=True)), truth / np.linalg.norm(truth), shown


def measure(count, known):
    model, features, truth, shown = world(count)
    learner = ioc.CostLearner(
        demonstrations=shown, model=model, features=features if known else None, discount=DISCOUNT
    )
    seconds, fit = timed(learner.train)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    error = f"{np.linalg.norm(fit.cost.vector - truth):.3f}" if known else "-"
    print(
        f"| {model.state_space.n:,} | {len(fit.weights):,} | {fit.method} | {seconds:.1f} s "
        f"| {peak:.2f} GB | {error} |",
        flush=True,
    )


def sizes():
    print("| states | features | method | time | peak memory | error of the weights |", flush=True)
    for known in (True, False):
        for count in (1_000, 10_000, 100_000):  # A process each, for its own peak.
            (process := multiprocessing.Process(target=measure, args=(count, known))).start()
            process.join()


if __name__ == "__main__":
    for part in sys.argv[1:] or ["sizes"]:
        {"cliffs": cliffs, "sizes": sizes}[part]()
