import numpy as np

import ioc_gym as ioc


def clone(states, actions):
    def monomials(x):
        return np.stack([x[:, 0] ** i * x[:, 1] ** j for i in range(4) for j in range(4 - i)], 1)

    coefficients = np.linalg.lstsq(monomials(states), actions, rcond=None)[0]
    return lambda x: monomials(x) @ coefficients


def closed_loop_cost(cost, policy, starts, steps):
    x, total, space = starts, 0.0, cost.model.action_space
    for _ in range(steps):
        a = np.clip(policy(x), space.low, space.high)
        total += cost(x, a).mean()
        x = cost.model.step(x, a)
    return total


def recovered_policy(states, actions, env):
    learner = ioc.CostLearner(demonstrations=(states, actions), venv=env)
    learner.train()
    return lambda x: learner.policy.predict(x)[0]
