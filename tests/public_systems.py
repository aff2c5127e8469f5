"""The systems behind the public demonstrations, written from their published equations."""

import gymnasium as gym
import numpy as np
from scipy import io

import ioc_gym as ioc
from systems import box


def euler(rates):
    return lambda x, a: x + 0.1 * np.stack(rates(*x.T, *a.T), axis=-1)


def pendulum(q, dq, u):
    return [dq, 3 * (u - 10 * np.sin(q) - 0.1 * dq)]


def cartpole(x, q, dx, dq, u):
    s, c = np.sin(q), np.cos(q)
    d = 0.5 + 0.5 * s**2
    return [
        dx,
        dq,
        (u + 0.5 * s * (dq**2 + 10 * c)) / d,
        (-u * c - 0.5 * dq**2 * s * c - 10 * s) / d,
    ]


def uav(rx, ry, rz, vx, vy, vz, q0, q1, q2, q3, wx, wy, wz, u0, u1, u2, u3):
    thrust = u0 + u1 + u2 + u3
    return [
        vx, vy, vz,
        2 * (q1 * q3 + q0 * q2) * thrust,
        2 * (q2 * q3 - q0 * q1) * thrust,
        (1 - 2 * (q1**2 + q2**2)) * thrust - 10,
        0.5 * (-q1 * wx - q2 * wy - q3 * wz),
        0.5 * (q0 * wx + q2 * wz - q3 * wy),
        0.5 * (q0 * wy + q3 * wx - q1 * wz),
        0.5 * (q0 * wz + q1 * wy - q2 * wx),
        0.2 * (u3 - u1), 0.2 * (u2 - u0), 0.01 * (u0 - u1 + u2 - u3),
    ]  # fmt: skip


def squares(prefix, *indices):
    return " + ".join(f"{prefix}{i}**2" for i in indices)


PDP = {
    "pendulum": (pendulum, 2, 1, {"(x0 - pi)**2": 10, "x1**2": 1, "a0**2": 0.001}),
    "cartpole": (
        cartpole,
        4,
        1,
        {"x0**2": 1, "(x1 - pi)**2": 6, "x2**2": 1, "x3**2": 1, "a0**2": 0.1},
    ),
    "uav": (
        uav,
        13,
        4,
        {
            squares("x", 0, 1, 2): 1,
            squares("x", 3, 4, 5): 1,
            squares("x", 10, 11, 12): 1,
            f"4 * ({squares('x', 7, 8, 9)})": 5,
            squares("a", 0, 1, 2, 3): 0.1,
        },
    ),
}


def pdp_problem(folder, name):
    """The learner's arguments, and the true weights."""
    rates, n, m, truth = PDP[name]
    episodes = io.loadmat(folder / f"pdp/{name}_demos.mat", simplify_cells=True)["trajectories"]
    arguments = {
        "demonstrations": [(e["state_traj_opt"], e["control_traj_opt"]) for e in episodes],
        "model": ioc.Model(euler(rates), box(n), box(m)),
        "features": {text: text for text in truth},
        "discount": 1,
    }
    return arguments, truth


def mountain_car_episodes(folder, count, seed=0):
    w = dict(np.load(folder / "sb3_zoo/sac_MountainCarContinuous-v0_actor.npz"))

    def actor(o):
        hidden = np.maximum(w["W1"] @ np.maximum(w["W0"] @ o + w["b0"], 0) + w["b1"], 0)
        return np.tanh(np.clip(w["W2"] @ hidden + w["b2"], -2, 2))

    env = gym.make("MountainCarContinuous-v0")
    return [play(env, actor, env.reset(seed=seed + i)[0])[:2] for i in range(count)]


def play(env, act, observation):
    observations, actions, total, done = [observation], [], 0.0, False
    while not done:
        actions.append(act(observations[-1]))
        observation, reward, terminated, truncated, _ = env.step(actions[-1])
        observations.append(observation)
        total, done = total + reward, terminated or truncated
    return np.array(observations), np.array(actions), total


def pendulum_return(policy, starts):
    """The mean return in the real Pendulum-v1, from these observations."""
    envs = [gym.make("Pendulum-v1").unwrapped for _ in starts]
    for env, (cos, sin, speed) in zip(envs, starts, strict=True):
        env.state = np.array([np.arctan2(sin, cos), speed], float)
    observations, total = np.array(starts), 0.0
    for _ in range(200):
        steps = [env.step(a) for env, a in zip(envs, policy.predict(observations)[0], strict=True)]
        observations = np.array([step[0] for step in steps])
        total += np.mean([step[1] for step in steps])
    return total
