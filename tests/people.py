"""Simulated people, and Rust's bus engines, with solvers that share nothing with the library's."""

import numpy as np
from gymnasium.spaces import Box
from scipy import linalg, optimize, special

import ioc_gym as ioc
from mazes import action_values, random_system
from mazes import episodes as episodes_under

DT = 0.2
DRIVING = {"gap": "(gap - standstill - headway*speed)**2", "closing": "(speed - lead)**2"}
DRIVING["effort"] = "pedal**2"
GUESSES = {"headway": 1.0, "standstill": 2.0}


def unbounded(size):
    return Box(-np.inf, np.inf, (size,), float)


def follow(x, a):
    gap, speed, lead = np.moveaxis(x, -1, 0)
    return np.stack([gap + DT * (lead - speed), speed + DT * a[..., 0], lead], -1)


def road(**keywords):
    names = {"state_names": ["gap", "speed", "lead"], "action_names": ["pedal"]}
    return ioc.Model(follow, unbounded(3), unbounded(1), exogenous=["lead"], **names | keywords)


def drivers(rng, people=20, each=3, steps=300, variety=0.25):
    """Episodes and their drivers. Each follows the Intelligent Driver Model (Treiber, Hennecke and
    Helbing, 2000) behind a stop-and-go leader, late and with noise that lasts for seconds."""
    labels = np.tile(np.arange(people), each)
    own = [1.3, 2.5, 1.2, 1.8] * np.exp(variety * rng.normal(size=(people, 4)))
    headway, standstill, eager, gentle = own[labels].T
    delay, count = rng.integers(1, 4, people)[labels], len(labels)
    phase, period = (
        rng.uniform(0, 7, (2, 1, count)),
        rng.uniform([[[25]], [[9]]], [[[50]], [[16]]], (2, 1, count)),
    )
    waves = np.sin(2 * np.pi * DT * np.c_[: steps + 1] / period + phase)
    leads = np.maximum(rng.uniform(6, 11, count) + 5 * waves[0] + 1.2 * waves[1], 0.5)
    states, actions, noise = [np.c_[standstill + headway * leads[0], leads[0], leads[0]]], [], 0
    for t in range(steps):
        gap, speed, lead = np.array([states[max(t - d, 0)][i] for i, d in enumerate(delay)]).T
        braking = speed * (speed - lead) / (2 * np.sqrt(eager * gentle))
        wanted = standstill + np.maximum(headway * speed + braking, 0)
        noise = 0.92 * noise + 0.1 * rng.normal(size=count)
        pedal = np.maximum(eager * (1 - (speed / 30) ** 4 - (wanted / gap) ** 2) + noise, -8)
        actions.append(np.maximum(pedal, -states[-1][:, 1] / DT)[:, None])
        states.append(np.c_[follow(states[-1], actions[-1])[:, :2], leads[t + 1]])
    return list(zip(np.swapaxes(states, 0, 1), np.swapaxes(actions, 0, 1), strict=True)), labels


def gaps_under(act, episodes):
    """The gaps that a policy keeps behind the recorded leaders, and the recorded ones."""
    recorded = np.array([states[:-1] for states, _ in episodes]).swapaxes(0, 1)
    x, gaps = recorded[0], []
    for row in recorded:
        x = np.c_[x[:, :2], row[:, 2]]
        gaps.append(x[:, 0])
        x = follow(x, act(x))
    return np.array(gaps), recorded[..., 0]


def linear_driver(episodes):
    """Helly's (1959) law, with the gains that best repeat the gaps."""

    def law(gains):
        return lambda x: x @ gains[:3, None] + gains[3]

    def errors(gains):
        return np.subtract(*gaps_under(law(gains), episodes)).ravel()

    return law(optimize.least_squares(errors, [0.1, -0.6, 0.5, -0.3]).x)


A, B = np.array([[1, 0.2, 0], [0, 0.9, 0.2], [0, 0, 0.8]]), np.array([[0], [0.1], [0.3]])
REACHING = {"place": "(x0 - goal)**2", "effort": "a0**2"}


def arm():
    return ioc.Model(lambda x, a: x @ A.T + a @ B.T, unbounded(3), unbounded(1))


def reaches(rng, count=60, steps=20, goal=1.0, effort=0.2, discount=0.85, noise=0.3, lasting=0.0):
    """Episodes of an expert that is optimal for `REACHING`, but for noise in its actions."""
    cost, root = np.diag([1.0, 0, 0]), np.sqrt(discount)
    value = discount * linalg.solve_discrete_are(root * A, root * B, cost, [[effort]])
    gain = np.linalg.solve(effort + B.T @ value @ B, B.T @ value @ A)
    states, actions, error = [rng.normal(size=(count, 3))], [], noise * rng.normal(size=(count, 1))
    for _ in range(steps):
        actions.append(-(states[-1] - [goal, 0, 0]) @ gain.T + error)
        states.append(states[-1] @ A.T + actions[-1] @ B.T)
        error = lasting * error + noise * np.sqrt(1 - lasting**2) * rng.normal(size=(count, 1))
    return list(zip(np.swapaxes(states, 0, 1), np.swapaxes(actions, 0, 1), strict=True))


ENGINE = {"RC": "action", "theta11": "0.001 * state * (1 - action)"}


def engines(rises, bins=90):
    """The kernel by (state, action, next state), from the odds of each rise in mileage."""
    kernel = np.zeros((bins, 2, bins))
    for rise, odds in enumerate(rises):
        np.add.at(kernel, (np.arange(bins), 0, np.minimum(np.arange(bins) + rise, bins - 1)), odds)
    kernel[:, 1] = kernel[0, 0]
    return kernel


def buses(path, groups):
    """The episodes of these groups of buses, and their model."""
    table = np.genfromtxt(path, int, delimiter=",", names=True)
    rows = table[np.isin(table["group"], groups)]
    each = np.split(rows, np.flatnonzero(np.diff(rows["bus"])) + 1)
    model = ioc.Model.from_table(engines(np.bincount(rows["rise"]) / len(rows)))
    return [(bus["mileage"], bus["replaced"]) for bus in each], model


def choosers(rng, count=60, steps=50, home=4.0, pull=0.05, discount=0.7):
    """Episodes of a softmax expert on one random system, with its model and its features.

    The weights are 1 for "fancy", and `pull`.
    """
    kernel, (fancy,) = random_system(np.random.default_rng(0), successors=1, features=1)
    costs = fancy + pull * (np.c_[: len(kernel)] - home) ** 2
    odds = special.softmax(-action_values(kernel, costs, discount, soft=True), axis=2)
    features = {"fancy": fancy, "away": "(state - home)**2"}
    return episodes_under(kernel, odds, count, steps, rng), ioc.Model.from_table(kernel), features
