import numpy as np
from scipy import linalg


def optimal_gain(A, B, M, discount):
    n, root = len(A), np.sqrt(discount)
    Q, N, R = M[:n, :n], M[:n, n:], M[n:, n:]
    P = discount * linalg.solve_discrete_are(root * A, root * B, Q, R, s=N)
    return np.linalg.solve(R + B.T @ P @ B, N.T + B.T @ P @ A)


def shape(A, B, M, H, discount):
    following, now = np.hstack([A, B]), np.eye(len(A), len(M))
    shaped = M + now.T @ H @ now - discount * following.T @ H @ following
    return (shaped + shaped.T) / 2


def twins(A, B, K, discount):
    error = np.hstack([K, np.eye(len(K))])
    H = linalg.solve_discrete_lyapunov(np.sqrt(discount) * (A - B @ K).T, np.eye(len(A)))
    while np.linalg.eigvalsh(shape(A, B, error.T @ error, H, discount))[0] <= 0:
        H = H / 2
    return [shape(A, B, error.T @ error, share * H, discount) for share in (1, 0.1)]
