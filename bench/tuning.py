"""Search the settings of imitation's GAIL and AIRL on the everyday systems.

    python bench/tuning.py FOLDER

It runs in .venv-imitation. Random settings meet in a short heat, and the best go on to a final at
the benchmark's own budget. They are chosen by their true scores, which no user would have: that of
the policy, and for AIRL also that of a fresh agent on its reward. The winners are `peers.TUNED`.
"""

import functools
import sys
from pathlib import Path

import numpy as np

from ioc_gym.benchmarks import run_benchmark
from ioc_gym.benchmarks.peers import Tuning, adversarial

CHOICES = {
    "steps": (16, 32, 64),
    "epochs": (4, 10),
    "rate": (3e-4, 1e-3, 3e-3),
    "foresight": (10, 25),
    "updates": (4, 16),
    "reward_rate": (1e-3, 3e-3),
    "sees_actions": (True, True, False),
    "shaped": (False, True),
}
ENTRANTS, FINALISTS = 16, 4
HEAT, FINAL = ["PeakShaving", "Irrigation"], ["Lane", "Depot", "Escort", "Fishery"]


def entrants(name):
    rng, methods = np.random.default_rng(0), []
    for number in range(ENTRANTS):
        tuning = Tuning(**{key: each[rng.integers(len(each))] for key, each in CHOICES.items()})
        tuning = tuning._replace(shaped=tuning.shaped and name == "airl")
        methods.append(functools.partial(adversarial, name, tuning=tuning))
        methods[-1].__name__ = f"{name}_{number}"
    return methods


def ranked(methods, folder, systems, rl_budget):
    """The best first. A policy and an agent on its reward count alike."""
    retrained = ["retrained"] * (methods[0].args == ("airl",))
    options = {"everyday": systems, "shifts": [], "seeds": 1, "jobs": -1, "rl_budget": rl_budget}
    summary = run_benchmark(folder, methods=methods + retrained, **options)
    scores = {}
    for method in methods:
        names = method.__name__, f"retrained ({method.__name__})"
        scores[method] = [row["score"] for row in summary if row["method"] in names]
    methods = sorted(methods, key=lambda method: -np.mean(scores[method]))
    for method in methods:
        print(np.round(scores[method], 2), method.__name__, method.keywords["tuning"], flush=True)
    return methods


def main(folder):
    for name in ("gail", "airl"):
        finalists = ranked(entrants(name), folder / "heat", HEAT, 1 / 3)[:FINALISTS]
        print(f"The final of {name}, on {FINAL}:")
        ranked(finalists, folder / "final", FINAL, 1)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
