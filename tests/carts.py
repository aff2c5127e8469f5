"""A cart with drag, on which `rollouts` plays a whole game in a few seconds."""

import numpy as np

import ioc_gym as ioc
from systems import box, episodes_of


def cart(gear=1.0, **keywords):
    """Full throttle takes it to a speed of 3."""

    def step(x, a):
        return np.stack([x[..., 0] + 0.1 * x[..., 1], 0.9 * x[..., 1] + 0.3 * gear * a[..., 0]], -1)

    names = {"state_names": ["p", "v"], "action_names": ["u"]}
    return ioc.Model(step, box(2), box(1, 1), **names, **keywords)


def driven(policy, model=None, steps=200, shake=0.1):
    """An episode from rest, with a slightly shaky hand."""
    rng = np.random.default_rng(0)

    def act(x):
        return np.clip(policy(x) + shake * rng.normal(size=(1, 1)), -1, 1)

    return episodes_of(act, (model or cart()).step, [[0.0, 0.0]], steps)


def cruising(x):
    return 0.4 + 2 * (1.2 - x[:, 1:])


def learner_of(demonstrations, model=None, **options):
    defaults = {"features": "auto", "discount": 0.99, "method": "rollouts", "budget": 0.2, "rng": 0}
    learner = ioc.CostLearner(
        demonstrations=demonstrations, model=model or cart(), **defaults | options
    )
    return learner, learner.train()
