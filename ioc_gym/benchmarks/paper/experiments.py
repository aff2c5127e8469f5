"""One case of each experiment. Each returns tidy rows, and is a job of its own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.random import Generator
from scipy import stats

from ioc_gym.benchmarks.products import acting
from ioc_gym.benchmarks.summary import Row
from ioc_gym.control.controllers.receding import RecedingHorizon
from ioc_gym.control.controllers.task import Controller
from ioc_gym.control.simulation import demonstrate, simulate
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.samples import to_samples
from ioc_gym.estimators.methods import sos
from ioc_gym.estimators.methods.sos_program import NoSolution
from ioc_gym.estimators.pipeline import fit_cost
from ioc_gym.estimators.problem import Problem
from ioc_gym.estimators.settings import Settings
from ioc_gym.models.registry import true_cost

Degrees = tuple[int, int]
PENDULUM = "ioc_gym/InvertedPendulum-v0"
# Our reading of the constant, which the environment's own starts suit, and the printed one.
RADIATION: dict[str, dict[str, Any]] = {"2.268e-11": {}, "2.268e-8": {"start": (270.0, 370.0)}}
TEMPERATURE_DEGREES = ((1, 1), (2, 2), (3, 3), (4, 3))
VOLUME_DEGREES = ((3, 2), (5, 4))
ANGLE_SPREAD = 0.314  # of the starts in `degree`, which are cut off at 1
FACTOR = 1.05  # on the gravity and the gain, in `shift`
CONTROLLERS = ("true weights", "paper's estimator", "default fit", "clone")


def lqr(rng: Generator) -> Iterator[Row]:
    env = gym.make("ioc_gym/LQR-v0", weights=1 - rng.uniform(size=3))
    yield _score(demonstrate(env, 128, 4, rng), env, (3, 2))


def temperature(radiation: str, rng: Generator) -> Iterator[Row]:
    physics: Any = RADIATION[radiation] | {"radiation": float(radiation)}
    env = gym.make("ioc_gym/Temperature-v0", weights=1 - rng.uniform(size=2), **physics)
    demonstrations = demonstrate(env, 32, 2, rng)
    for degrees in TEMPERATURE_DEGREES:
        yield {"radiation": radiation} | _score(demonstrations, env, degrees)


def volume(total: int, repeats: int, rng: Generator) -> Iterator[Row]:
    env = gym.make(PENDULUM)
    everything = demonstrate(env, total, 1, rng)
    for count in 2 ** np.arange(2, total.bit_length()):
        for _ in range(repeats if count < total else 1):
            rows = rng.choice(total, count, replace=False)
            part = Demonstrations(everything.observations[rows], everything.actions[rows])
            for degrees in VOLUME_DEGREES:
                yield {"samples": int(count)} | _score(part, env, degrees)


def degree(episodes: int, degrees: Sequence[int], steps: int, rng: Generator) -> Iterator[Row]:
    from ioc_gym.rl.reconstruction import reconstruct

    angle = stats.truncnorm(-1 / ANGLE_SPREAD, 1 / ANGLE_SPREAD, scale=ANGLE_SPREAD)
    angles = iter(angle.rvs(episodes + 8, random_state=rng))
    env = gym.make(PENDULUM, start=lambda _: (next(angles), 0.0))
    training = demonstrate(env, episodes * 4 // 5, 4, rng)
    test = demonstrate(env, episodes // 5, 4, rng)
    for d_psi in degrees:
        # As in the paper, the true weights pick the best d_V.
        scores = [_score(training, env, (d_psi, d_value)) for d_value in range(1, d_psi + 1)]
        best = min(scores, key=lambda row: np.nan_to_num(row["distance"], nan=np.inf))
        fit = fit_cost(training, _papers(env, (d_psi, best["d_V"])), rng)
        network = reconstruct(fit, training, rng, hidden=(128, 64), steps=steps)
        shown, predicted = test.actions, network.predict(test.observations)[0]
        smape = 2 * np.mean(np.abs(shown - predicted) / (np.abs(shown) + np.abs(predicted)))
        yield best | {"smape": float(smape)}


def shift(steps: int, clone_steps: int, rng: Generator) -> Iterator[Row]:
    """Learn with the nominal model from a perturbed pendulum, then control that from (3, 0)."""
    from ioc_gym.rl.network import train_network

    nominal = gym.make(PENDULUM)
    perturbed = gym.make(PENDULUM, gravity=FACTOR, gain=FACTOR, noise=0.004, start=(-2, 2))
    demos, truth = demonstrate(perturbed, 16, steps, rng), true_cost(nominal)
    fits = [fit_cost(demos, each, rng) for each in (_papers(nominal, (5, 4)), Settings.of(nominal))]
    shown = demos.observations, demos.actions
    spaces = truth.model.state_space, truth.model.action_space
    clone = train_network(*shown, *spaces, rng, hidden=(128,), steps=clone_steps)
    controllers: list[Controller] = [RecedingHorizon(c) for c in (truth, *(f.cost for f in fits))]
    controllers.append(acting(clone))
    plant, start, noise = true_cost(perturbed).model, np.array([[3.0, 0.0]]), rng.integers(2**31)
    for name, controller in zip(CONTROLLERS, controllers, strict=True):
        run = simulate(plant, controller, start, steps, np.random.default_rng(noise))
        states, actions = run.states[:, 0], run.actions[:, 0]
        paths = {"angle": states[:, 0].tolist(), "control": actions[:, 0].tolist()}
        yield {"controller": name, "cost": float(truth(states, actions).sum())} | paths


def _papers(env: Any, degrees: Degrees) -> Settings:
    return Settings.of(env, method="sos", degrees=degrees, refine=False)


def _score(demonstrations: Demonstrations, env: Any, degrees: Degrees) -> Row:
    """The errors of the bare estimator, without a verdict; NaN where it finds no cost."""
    settings, truth = _papers(env, degrees), true_cost(env).vector
    samples, rng = to_samples(demonstrations, settings.template.model)[0], np.random.default_rng(0)
    problem = Problem(settings.template, samples, settings.sign_flags, rng, degrees)
    try:
        found = sos.estimate(problem).weights
    except NoSolution:
        found = np.full(len(truth), np.nan)
    truth = truth / np.linalg.norm(truth)
    distance, worst = float(np.linalg.norm(found - truth)), float(np.abs(found / truth - 1).max())
    return {"d_psi": degrees[0], "d_V": degrees[1], "distance": distance, "worst_error": worst}
