import numpy as np
from scipy import optimize, special


def soft_policy(P, cost, discount):
    values = np.zeros(len(P))
    for _ in range(300):
        q = cost + discount * P @ values
        values = -special.logsumexp(-q, axis=1)
    return np.exp(values[:, None] - q), values


def visits(P, policy, start, discount):
    flow = np.einsum("sa,sat->ts", policy, P)
    return np.linalg.solve(np.eye(len(P)) - discount * flow, start)[:, None] * policy


def max_entropy(P, features, shown, start, discount):
    def loss(weights):
        policy, values = soft_policy(P, features @ weights, discount)
        excess = shown - visits(P, policy, start, discount)
        return np.sum(shown * (features @ weights)) - start @ values, np.tensordot(excess, features)

    return optimize.minimize(loss, np.zeros(features.shape[2]), jac=True).x


def linear_program(P, features, shown, discount):
    psi = np.concatenate([features, discount * P - np.eye(len(P))[:, None]], axis=2)
    rows = psi.reshape(-1, psi.shape[2])
    limits = -rows, np.zeros(len(rows)), [rows.mean(axis=0)], [1]
    return optimize.linprog(shown.ravel() @ rows, *limits, (None, None)).x[: -len(P)]
