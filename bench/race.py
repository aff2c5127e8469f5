"""The time to a reward on which a fresh agent scores 0.9: ours and AIRL's, side by side.

    python bench/race.py [SYSTEM ...]

It runs in .venv-imitation, on the cases of `ioc-gym benchmark --everyday`. Times are a processor's,
and stand still while a reward is judged. We try a small budget and then the whole, and pay for
both. AIRL is judged whenever its time has doubled, and the ratio counts its last failure.
"""

import multiprocessing
import sys
import time
import warnings

import numpy as np
import torch

import ioc_gym as ioc
from ioc_gym.benchmarks.cases import with_everyday
from ioc_gym.benchmarks.methods import CONSTANT, EXPERT
from ioc_gym.benchmarks.peers import adversary
from ioc_gym.benchmarks.shifts import NO_SHIFT
from ioc_gym.benchmarks.summary import share_saved
from ioc_gym.benchmarks.tasks import EVERYDAY

SYSTEMS, SEEDS = ("PeakShaving", "Depot", "Crane", "Irrigation"), range(3)
ENOUGH, BUDGETS = 0.9, (0.1, 1)
CHECKS = (1, 2, 4, 8, 16, 32, 50)  # times our seconds; AIRL is stopped at the last


def ours(scenario):
    """The seconds so far and the reward, after each attempt."""
    trial, spent = scenario.trial(NO_SHIFT), 0
    given = {"demonstrations": trial.demonstrations, "venv": trial.env, "rng": trial.rng}
    for budget in BUDGETS:
        started = time.process_time()
        fit = ioc.CostLearner(**given, budget=budget).train()
        spent += time.process_time() - started
        yield spent, fit


def airl(scenario, unit):
    """Likewise, at each of the `CHECKS` in this unit of time."""
    spent = 0
    with adversary("airl", scenario.trial(NO_SHIFT)) as trainer:
        for check in CHECKS:
            started = time.process_time() - spent
            while (spent := time.process_time() - started) < check * unit:
                trainer.train(trainer.gen_train_timesteps)
            yield spent, trainer.reward_test


def until_enough(attempts, scenario):
    """The seconds and the score of each attempt, up to the first that passes."""
    ends = [scenario.test_yardstick(name, NO_SHIFT)[0].mean() for name in (CONSTANT, EXPERT)]
    curve = []
    for seconds, reward in attempts:
        costs = scenario.test(scenario.agent(reward), NO_SHIFT)[0]
        curve.append((seconds, share_saved(costs.mean(), *ends)))
        if curve[-1][1] >= ENOUGH:
            break
    return curve


def race(system, seed):
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    scenario = with_everyday([system], EVERYDAY)[system].scenario(seed)
    own = until_enough(ours(scenario), scenario)
    theirs = until_enough(airl(scenario, unit=own[-1][0]), scenario)
    failed = max((seconds for seconds, score in theirs if score < ENOUGH), default=0)
    ratio = failed / own[-1][0] if own[-1][1] >= ENOUGH else 0
    cells = (", ".join(f"{t:.1f} s: {score:.2f}" for t, score in each) for each in (own, theirs))
    outcome = f"{ratio:.0f}" if own[-1][1] >= ENOUGH else "we fail"
    print(f"| {system} | {seed} | {' | '.join(cells)} | {outcome} |", flush=True)
    return ratio


if __name__ == "__main__":
    print("| system | seed | ours | AIRL | at least so many times as fast |", flush=True)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        cases = [(system, seed) for seed in SEEDS for system in sys.argv[1:] or SYSTEMS]
        print(f"Its median is {np.median(pool.starmap(race, cases, chunksize=1)):.0f}.")
