import numpy as np
from scipy import optimize, special

import ioc_gym as ioc


def transitions(rises, bins):
    P, states = np.zeros((bins, 2, bins)), np.arange(bins)
    for rise, probability in enumerate(rises):
        P[states, 0, np.minimum(states + rise, bins - 1)] += probability
    P[:, 1] = P[0, 0]
    return P


def soft_bellman(P, cost, discount, V):
    Q = cost + discount * P @ V
    T = -special.logsumexp(-Q, axis=1)
    return np.exp(T[:, None] - Q), T


def fixed_point(P, cost, discount):
    V = np.zeros(len(P))
    for _ in range(50):
        policy, T = soft_bellman(P, cost, discount, V)
        if np.abs(T - V).max() < 1e-8:
            return policy, V
        F = np.einsum("sa,sat->st", policy, P)
        V = V + np.linalg.solve(np.eye(len(P)) - discount * F, T - V)
    raise RuntimeError("Newton's method has not converged.")


def log_likelihood(parameters, P, discount, mileage, replaced):
    RC, theta = parameters
    cost = np.c_[0.001 * theta * np.arange(len(P)), np.full(len(P), RC)]
    policy, _ = fixed_point(P, cost, discount)
    return np.log(policy[mileage, replaced]).sum()


def estimate(P, discount, mileage, replaced):
    def loss(parameters):
        return -log_likelihood(parameters, P, discount, mileage, replaced)

    return optimize.minimize(loss, [5, 5], method="Nelder-Mead").x


def library_fit(P, discount, mileage, replaced):
    return ioc.CostLearner(
        demonstrations=list(zip(mileage, replaced, strict=True)),
        model=ioc.Model.from_table(P),
        features={"RC": "action", "theta": "0.001 * state * (1 - action)"},
        discount=discount,
        method="likelihood",
    ).train()
