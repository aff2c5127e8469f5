# %% [markdown]
# # 2. Inverse LQR by hand
#
# Let x' = A x + B u with the cost x'Qx + u'Ru and the discount g. Under a policy u = -K x the
# value is x'Px, where
#
#     P = Q + K'RK + g (A - BK)' P (A - BK),                 (evaluation)
#
# and K is optimal exactly when no other action does better against that P:
#
#     (R + g B'PB) K - g B'PA = 0.                           (stationarity)

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import linalg  # noqa: F401


# %%
def policy_value(A, B, K, Q, R, discount):
    """P from the first equation. `linalg.solve_discrete_lyapunov` will do, with care."""
    raise NotImplementedError


# %% [markdown]
# Solve the forward problem, by iterating the two equations or by `linalg.solve_discrete_are`.


# %%
def optimal_gain(A, B, Q, R, discount):
    """K, with shape (actions, states)."""
    raise NotImplementedError


# %% [markdown]
# With K known, P is linear in (Q, R), and so is the second equation. Take Q and R diagonal. Work
# out the left side of that equation for each weight alone, and make those the columns of a matrix.
# The true weights are its null vector; with a noisy K, its last right singular vector.


# %%
def inverse(A, B, K, discount):
    """The diagonals of Q and then R, as one vector with unit norm and a positive sum."""
    raise NotImplementedError


# %% [markdown]
# An expert's gain has to be estimated from noisy actions. Which weight suffers most?

# %%
if __name__ == "__main__":
    A, B, rng = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]]), np.random.default_rng(0)
    truth = np.array([1, 0.5, 0.25]) / np.linalg.norm([1, 0.5, 0.25])
    K = optimal_gain(A, B, np.diag(truth[:2]), np.diag(truth[2:]), 0.99)
    noises, errors = np.logspace(-4, -1, 7), []
    for noise in noises:
        found = [inverse(A, B, K * rng.normal(1, noise, K.shape), 0.99) for _ in range(50)]
        errors.append(np.median(abs(np.array(found) / truth - 1), axis=0))
    plt.loglog(noises, errors, "o-", label=["position", "velocity", "effort"])
    plt.gca().set(xlabel="relative noise in K", ylabel="relative error of a weight")
    plt.legend()
    plt.show()
