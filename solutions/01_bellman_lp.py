import numpy as np
from scipy.optimize import linprog


def residuals(P, cost, discount, values):
    return cost + discount * P @ values - values[:, None]


def forward(P, cost, discount):
    rows = (np.eye(len(P))[:, None] - discount * P).reshape(-1, len(P))
    return linprog(-np.ones(len(P)), rows, cost.ravel(), bounds=(None, None)).x


def inverse(P, features, policy, discount):
    psi = np.concatenate([features, discount * P - np.eye(len(P))[:, None]], axis=2)
    rows, expert = psi.reshape(-1, psi.shape[2]), psi[np.arange(len(P)), policy].sum(axis=0)
    x = linprog(expert, -rows, np.zeros(len(rows)), [rows.mean(axis=0)], [1], (None, None)).x
    return x[: -len(P)], x[-len(P) :]
