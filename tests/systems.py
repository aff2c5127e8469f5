"""Small systems and error measures that several test files use."""

import gymnasium as gym
import numpy as np
from scipy import stats

import ioc_gym as ioc
from oracles import A, B, lqr_gain

SQUARES = {"position": "p**2", "velocity": "v**2", "effort": "u**2"}
NAMES = {"state_names": ["p", "v"], "action_names": ["u"]}


def box(size, limit=np.inf):
    return gym.spaces.Box(-limit, limit, (size,), np.float64)


def make(name, **keywords):
    return gym.make(f"ioc_gym/{name}-v0", **keywords)


def linear_model(limit=np.inf):
    return ioc.Model(lambda x, a: x @ A.T + a @ B.T, box(2), box(1, limit), **NAMES)


def multiplicative_model(std):
    def step(x, a, w):
        return x @ A.T + (a * (1 + w)) @ B.T

    return ioc.Model(step, box(2), box(1), noise=[stats.norm(0, std)], **NAMES)


def lqr_samples(count, rng, weights=(1, 0.5, 0.25), noise=0.0):
    rng = np.random.default_rng(rng)
    states = rng.normal(size=(count, 2))
    actions = -states @ lqr_gain(weights).T
    return states, actions + noise * actions.std() * rng.normal(size=actions.shape)


def unit(weights):
    vector = np.array(list(weights.values()) if isinstance(weights, dict) else weights, float)
    return vector / np.linalg.norm(vector)


def distance(fit, truth):
    return np.linalg.norm(unit(fit.weights) - unit(truth))


def worst_error(fit, truth):
    return np.abs(unit(fit.weights) / unit(truth) - 1).max()


def learn(demonstrations, venv=None, **options):
    return ioc.CostLearner(demonstrations=demonstrations, venv=venv, **{"rng": 0} | options).train()


def data_warnings(fit):
    """All but the one that every fit of two gains by three weights gets."""
    return [text for text in fit.warnings if "no equations to spare" not in text]


def episodes_of(policy, step, starts, steps):
    """Observations and actions, indexed (episode, step, coordinate)."""
    states, actions = [np.array(starts, float)], []
    for _ in range(steps):
        actions.append(policy(states[-1]))
        states.append(step(states[-1], actions[-1]))
    return np.stack(states, axis=1), np.stack(actions, axis=1)


def lqr_episodes(count, rng, weights=(1, 0.5, 0.25), steps=40, step=None, noise=0.0):
    rng, gain = np.random.default_rng(rng), lqr_gain(weights)

    def policy(x):
        return -x @ gain.T + noise * rng.normal(size=(len(x), 1))

    return episodes_of(policy, step or linear_model().step, rng.normal(size=(count, 2)), steps)


LINEAR = {"model": linear_model(), "features": SQUARES, "discount": 0.99}
