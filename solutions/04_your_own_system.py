import gymnasium as gym
import numpy as np
from scipy import stats

import ioc_gym as ioc


def step(x, a, w, stiffness):
    p, v = x[..., 0], x[..., 1]
    force = a[..., 0] - stiffness * p**3 - 0.2 * v
    return np.stack([p + 0.1 * v, v + 0.1 * force + w[..., 0]], axis=-1)


def make_model(stiffness):
    return ioc.Model(
        lambda x, a, w: step(x, a, w, stiffness),
        gym.spaces.Box(-np.inf, np.inf, (2,), np.float64),
        gym.spaces.Box(-5, 5, (1,)),
        noise=[stats.norm(0, 0.01)],
        state_names=["p", "v"],
        action_names=["u"],
    )


def make_env(model, weights):
    features = {"position": "p**2", "velocity": "v**2", "effort": "u**2"}
    return ioc.ModelEnv(model, ioc.Cost(model, features, weights, 0.9), start=(-1, 1))


def recover(model, demonstrations):
    features = {"position": "p**2", "velocity": "v**2", "effort": "u**2"}
    return ioc.CostLearner(
        demonstrations=demonstrations, model=model, features=features, discount=0.9
    ).train()
