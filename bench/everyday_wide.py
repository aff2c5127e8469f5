"""Time a fit with no features on forty columns: a row of rooms, each with a heater of its own."""

import resource
import time

import numpy as np
from gymnasium.spaces import Box
from scipy import stats

import ioc_gym as ioc
from ioc_gym.control.simulation import record, simulate
from ioc_gym.rl import policies  # noqa: F401  (Importing torch is no part of a fit's time.)

ROOMS, SENSORS = 4, 24  # A room has four columns, and no aim concerns a sensor.


def step(x, a, w):
    air, wall, wanted, sensors = np.split(x, ROOMS * np.arange(1, 4), axis=-1)
    following = [
        air + 0.2 * (wall - air) + 0.05 * (np.roll(air, 1, axis=-1) - air) + 2 * a,
        wall + 0.05 * (air - wall) + 0.05 * (14 - wall),
        20 + 0.95 * (wanted - 20) + 0.4 * w[..., :ROOMS],
        0.9 * sensors + 0.4 * w[..., ROOMS:],
    ]
    return np.concatenate(following, axis=-1)


def thermostats(x):
    air, wall, wanted = np.split(x[..., : 3 * ROOMS], 3, axis=-1)
    return np.clip(0.3 * np.tanh(wanted - air) + 0.1 * (air - wall), 0, 1)


def main():
    names = [f"{kind}{room}" for kind in ("air", "wall", "wanted") for room in range(ROOMS)]
    names += [f"sensor{index}" for index in range(SENSORS)]
    model = ioc.Model(
        step,
        Box(-np.inf, np.inf, (len(names),), np.float64),
        Box(0, 1, (ROOMS,), np.float64),
        noise=[stats.norm()] * (ROOMS + SENSORS),
        state_names=names,
        action_names=[f"heat{room}" for room in range(ROOMS)],
    )
    for seed in range(3):
        rng = np.random.default_rng(seed)
        starts = np.repeat([19, 17, 20, 0], [ROOMS] * 3 + [SENSORS]) + rng.normal(size=(20, 36))
        shown = record(model, simulate(model, thermostats, starts, 100, rng))
        started = time.perf_counter()
        options = {"model": model, "features": "auto", "discount": 0.96, "rng": seed}
        learner = ioc.CostLearner(demonstrations=shown, **options)
        fit, _ = learner.train(), learner.policy
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        seconds = time.perf_counter() - started
        print(f"{seconds:.0f} s, {megabytes:.0f} MB, {fit.verdict}: {fit.formula}", flush=True)


if __name__ == "__main__":
    main()
