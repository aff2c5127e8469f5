"""The figures of docs/mpc-logs.md. The last needs IOC_GYM_PUBLIC_DATA."""

import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
from common import timed

import ioc_gym as ioc
from mpc_logs import MASS_WEIGHTS, UNICYCLE_WEIGHTS, masses, unicycle, unicycle_starts
from systems import box, learn, unit, worst_error

RUNNING = {"terminal_cost": "running"}


def row(case, truth, **arguments):
    runs = [timed(partial(learn, **arguments, rng=seed)) for seed in range(3)]
    error, (seconds, fit) = (
        max(worst_error(f, truth) for _, f in runs),
        max(runs, key=lambda r: r[0]),
    )
    print(f"| {case} | {fit.horizon} | {fit.verdict} | {error:.0e} | {seconds:.1f} |", flush=True)


def weights():
    print("| log | horizon | verdict | worst weight | s |")
    for horizon in (5, 10):
        row("masses", MASS_WEIGHTS, **masses(horizon), horizon=horizon, **RUNNING)
        row("masses, horizon='auto'", MASS_WEIGHTS, **masses(horizon), horizon="auto")
    row("masses, rate penalty", [*MASS_WEIGHTS, 0.5], **masses(20, 0.5), horizon=20, **RUNNING)
    blind = masses(20)
    blind["demonstrations"] = blind["demonstrations"][0], None
    row("masses, states alone", MASS_WEIGHTS, **blind, horizon=20, **RUNNING)
    cost, expert = unicycle()
    for seed in range(3):
        demos = expert.episodes(cost.model, unicycle_starts(8, seed), 40)
        known = {"model": cost.model, "features": cost.features, "discount": 1, "horizon": 25}
        row("unicycle", UNICYCLE_WEIGHTS, demonstrations=demos, **known, **RUNNING)


def coverage(arguments=None, truth=MASS_WEIGHTS):
    """Noise of a tenth of their spread is added to the logged actions."""
    arguments, covered = arguments or masses(10, episodes=10, steps=25), []
    states, actions = arguments.pop("demonstrations")
    for seed in range(200):
        noise = 0.1 * actions.std() * np.random.default_rng(seed).normal(size=actions.shape)
        fit = learn((states, actions + noise), **arguments, horizon=10, **RUNNING)
        margins = 1.96 * np.array(list(fit.standard_errors.values()))
        covered.append(np.abs(fit.cost.vector - unit(truth)) < margins)
    print("Coverage of 95% intervals, by weight:", np.mean(covered, axis=0))


def hardware():
    def pendulum(inertia, weight, damping, friction):
        def rates(x, a):
            angle, speed = x[..., 0], x[..., 1]
            drag = damping * speed + friction * np.tanh(10 * speed)
            return np.stack([speed, (a[..., 0] - weight * np.sin(angle) - drag) / inertia], -1)

        names = {"state_names": ["position", "velocity"], "action_names": ["torque"]}
        return ioc.Model.from_ode(rates, 0.02, box(2), box(1, 4), tolerance=1e-6, **names)

    guesses = {"inertia": 0.14322, "weight": 2.81, "damping": 0.1, "friction": 0.0}
    path = Path(os.environ["IOC_GYM_PUBLIC_DATA"]) / "dfki/ilqr_hardware_measured.csv"
    print(ioc.calibrate(pendulum, ioc.load_demonstrations(path, pendulum(**guesses)), guesses))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("weights", "coverage", "hardware"):
        globals()[part]()
