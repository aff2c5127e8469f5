"""The accuracy figures of docs/accuracy.md. Rows on public data need IOC_GYM_PUBLIC_DATA."""

import os
from pathlib import Path

import gymnasium as gym
import numpy as np
from common import timed

import ioc_gym as ioc
import oracles
import public_systems as public
from systems import (
    SQUARES,
    distance,
    learn,
    lqr_samples,
    make,
    multiplicative_model,
    unit,
    worst_error,
)


def row(case, truth, demonstrations, venv=None, **options):
    seconds, fit = timed(lambda: learn(demonstrations, venv, **options))
    errors = f"{distance(fit, truth):.0e} | {worst_error(fit, truth):.0e}"
    print(f"| {case} | {fit.method} | {fit.verdict} | {errors} | {seconds:.1f} |", flush=True)


def weights():
    print("| case | method | verdict | distance | worst weight | s |\n" + "| --- " * 6 + "|")
    for name, keywords, case, horizon, expert in (
        (
            "InvertedPendulum",
            {"start": (-2, 2)},
            "pendulum from [-2, 2]²",
            100,
            oracles.pendulum_ipopt(horizon=100),
        ),
        ("CartPole", {}, "cart-pole", 110, oracles.cart_pole_ipopt(110)),
        ("PlanarQuadrotor", {}, "quadrotor", 45, oracles.quadrotor_ipopt(45)),
    ):
        env = make(name, **keywords)
        truth, demos = env.unwrapped.cost.weights, ioc.demonstrate(env, 64, 4, 0)
        row(f"{case}, our MPC", truth, demos, env)
        row(
            f"{case}, IPOPT at horizon {horizon}",
            truth,
            (demos.observations, expert(demos.observations)),
            env,
        )
    states, truth = np.random.default_rng(0).normal(size=(256, 2)), [1, 0.5, 0.1]
    demos = states, -states @ oracles.multiplicative_gain(truth, 1.0, 0.95).T
    known = {"model": multiplicative_model(1.0), "features": SQUARES, "discount": 0.95}
    row("noise that scales with the action", truth, demos, **known)
    row(
        "LQR, 20% action noise, 51,200 samples",
        [1, 0.5, 0.25],
        lqr_samples(51_200, 0, noise=0.2),
        make("LQR"),
    )
    for name in public.PDP if FOLDER else ():
        arguments, truth = public.pdp_problem(Path(FOLDER), name)
        row(f"PDP's {name}", truth, **arguments)


def coverage():
    env = make("LQR")
    fits = [learn(lqr_samples(512, seed, noise=0.2), env) for seed in range(200)]
    misses = np.array([fit.cost.vector - unit([1, 0.5, 0.25]) for fit in fits])
    errors = np.array([list(fit.standard_errors.values()) for fit in fits])
    print(
        "\nCoverage of 95% intervals, by weight:", np.mean(np.abs(misses) < 1.96 * errors, axis=0)
    )


def papers_estimator():
    env, options = make("InvertedPendulum"), {"method": "sos", "refine": False, "degrees": (5, 4)}
    fits = [learn(ioc.demonstrate(env, 256, 1, seed), env, **options) for seed in range(20)]
    distances, errors = ([f(fit, [100, 10, 1]) for fit in fits] for f in (distance, worst_error))
    print(
        f"The paper's at (5, 4), 20 seeds: distance {max(distances):.1e}, weight {max(errors):.1e}"
    )


def trained(demonstrations, env):
    learner = ioc.CostLearner(demonstrations=demonstrations, venv=env, rng=0)
    seconds, fit = timed(learner.train)
    return learner.policy, f"{fit.method}, {fit.cost.vector.round(4)}, {seconds:.1f} s"


def returns():
    demos = ioc.load_demonstrations(Path(FOLDER) / "imitation/pendulum_final.npz")
    seen, done = demos.observations.reshape(56, 200, 3), demos.actions.reshape(56, 200)
    policy, about = trained(demos, "Pendulum-v1")
    print(f"Pendulum-v1: {public.pendulum_return(policy, seen[:, 0]):.1f} ({about})")
    policies = (
        trained((seen[i : i + 5], done[i : i + 5]), "Pendulum-v1")[0] for i in range(0, 55, 5)
    )
    print(
        "From 5 episodes:", [round(public.pendulum_return(each, seen[:, 0])) for each in policies]
    )
    env = gym.make("MountainCarContinuous-v0")
    policy, about = trained(public.mountain_car_episodes(Path(FOLDER), 20), env)
    starts = (env.reset(seed=seed)[0] for seed in range(100, 120))
    scores = [public.play(env, lambda o: policy.predict(o)[0], start)[2] for start in starts]
    print(f"MountainCarContinuous-v0: {np.mean(scores):.1f} ({about})")


FOLDER = os.environ.get("IOC_GYM_PUBLIC_DATA")
if __name__ == "__main__":
    weights()
    coverage()
    papers_estimator()
    if FOLDER:
        returns()
