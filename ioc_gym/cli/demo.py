"""`ioc-gym demo`"""

from __future__ import annotations

import argparse
import time

import numpy as np

from ioc_gym._runtime.figures import check_picture
from ioc_gym.control.simulation import demonstrate
from ioc_gym.estimators.pipeline import fit_cost
from ioc_gym.estimators.settings import Settings
from ioc_gym.models.registry import make, true_cost

ENVIRONMENT = "ioc_gym/InvertedPendulum-v0"


def run(arguments: argparse.Namespace) -> None:
    if arguments.robot:
        from ioc_gym.cli.robot_demo import comparison

        return comparison.run(arguments)
    check_picture(arguments.plot)
    env, rng = make(ENVIRONMENT), np.random.default_rng(arguments.seed)
    demonstrations = demonstrate(env, episodes=64, steps=4, rng=rng)
    started = time.perf_counter()
    fit = fit_cost(demonstrations, Settings.of(env), rng)
    seconds = time.perf_counter() - started

    truth = true_cost(env).vector
    # Actions do not show a cost's scale, so the recovered weights are given the true norm.
    recovered = fit.cost.vector * np.linalg.norm(truth)
    print(f"{len(demonstrations)} expert steps on {ENVIRONMENT}, fitted in {seconds:.1f} s\n")
    print(f"{'feature':<10}{'true':>10}{'recovered':>12}{'error':>10}")
    for name, true, found in zip(fit.weights, truth, recovered, strict=True):
        print(f"{name:<10}{true:>10.4f}{found:>12.4f}{abs(found / true - 1):>10.3%}")
    print(f"\nVerdict: {fit.verdict}. Method: {fit.explanation}", *fit.warnings, sep="\n")
    fit.plot(arguments.plot)
    print(f"Plot: {arguments.plot}")
