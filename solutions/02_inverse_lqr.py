import numpy as np
from scipy import linalg


def policy_value(A, B, K, Q, R, discount):
    return linalg.solve_discrete_lyapunov(np.sqrt(discount) * (A - B @ K).T, Q + K.T @ R @ K)


def optimal_gain(A, B, Q, R, discount):
    P = discount * linalg.solve_discrete_are(np.sqrt(discount) * A, np.sqrt(discount) * B, Q, R)
    return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)


def inverse(A, B, K, discount):
    columns = []
    for weights in np.eye(sum(K.shape)):
        Q, R = np.diag(weights[: len(A)]), np.diag(weights[len(A) :])
        P = discount * policy_value(A, B, K, Q, R, discount)
        columns.append(((R + B.T @ P @ B) @ K - B.T @ P @ A).ravel())
    null = np.linalg.svd(np.transpose(columns))[2][-1]
    return null * np.sign(null.sum())
