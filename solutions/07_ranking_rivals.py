import numpy as np
from scipy import optimize, special


def totals(step, features, start, actions):
    x, total = np.tile(start, (len(actions), 1)), 0.0
    for a in actions.swapaxes(0, 1):
        total = total + features(x, a)
        x = step(x, a)
    return total


def gaps(step, features, start, expert, noise):
    own = totals(step, features, start, expert[None])
    differences = totals(step, features, start, expert + noise) - own
    return differences / np.linalg.norm(differences, axis=1, keepdims=True)


def rank(gaps, ridge):
    def loss(weights):
        return special.logsumexp(np.r_[0, -gaps @ weights]) + ridge * weights @ weights

    count = gaps.shape[1]
    return optimize.minimize(loss, np.ones(count), bounds=[(0, None)] * count, tol=1e-12).x


def plan(step, features, weights, start, steps):
    def cost(actions):
        return totals(step, features, start, actions.reshape(1, steps, 1))[0] @ weights

    return optimize.minimize(cost, np.zeros(steps)).x[:, None]
