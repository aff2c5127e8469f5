"""Experts for MuJoCo's pendulums, and the scoring of a policy in real environments."""

import numpy as np
from scipy import linalg

import ioc_gym as ioc
from ioc_gym.models.registry import make
from ioc_gym.models.robots.engines import quiet


def play(envs, act, starts, steps=1000):
    """Each environment's return and length, and their observations and actions by episode."""
    seen, done = [np.array(starts)], []
    returns, lengths, alive = (
        np.zeros(len(envs)),
        np.zeros(len(envs), int),
        np.ones(len(envs), bool),
    )
    with quiet():
        while alive.any() and len(done) < steps:
            done.append(act(seen[-1]))
            seen.append(seen[-1].copy())
            for i in np.flatnonzero(alive):
                seen[-1][i], reward, terminated, truncated, _ = envs[i].step(done[-1][i])
                returns[i], lengths[i] = returns[i] + reward, lengths[i] + 1
                alive[i] = not (terminated or truncated)
    return returns, lengths, np.stack(seen, axis=1), np.stack(done, axis=1)


def run(build, act, count, steps=1000, seed=100):
    envs = [build() for _ in range(count)]
    return play(envs, act, [env.reset(seed=seed + i)[0] for i, env in enumerate(envs)], steps)


def balancing_episodes(name, count=1, steps=1000, seed=0):
    """Episodes of the LQR for an inverted pendulum, linearised about upright."""
    model = ioc.model_of(name)
    n, moves = model.n_states, 1e-6 * np.eye(model.n_states + 1)
    slopes = (
        model.step(moves[:, :n], moves[:, n:]) - model.step(-moves[:, :n], -moves[:, n:])
    ).T / 2e-6
    A, B = slopes[:, :n], slopes[:, n:]
    P = linalg.solve_discrete_are(A, B, np.eye(n), 10)
    gain = np.linalg.solve(10 + B.T @ P @ B, B.T @ P @ A)

    def act(observations):
        return np.clip(-model.to_state(observations) @ gain.T, model.action_low, model.action_high)

    return run(lambda: make(name), act, count, steps, seed)[2:]
