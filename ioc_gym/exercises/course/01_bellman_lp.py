# %% [markdown]
# # 1. The Bellman inequality as a linear program
#
# On a finite chain, `P[s, a, t]` is the probability that action `a` takes state `s` to state `t`.
# For a cost and any values V, the Bellman residual is
#
#     psi[s, a] = cost[s, a] + discount * sum over t of P[s, a, t] V[t] - V[s].
#
# The optimal values are the largest with psi >= 0, and psi is 0 exactly on the optimal actions.
# Since psi is linear in V *and* in the cost, the same inequality runs both ways.
#
# Replace each `raise NotImplementedError`, then run `ioc-gym exercises check` on this folder.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import linprog  # noqa: F401


# %%
def residuals(P, cost, discount, values):
    """psi, with shape (states, actions)."""
    raise NotImplementedError


# %% [markdown]
# **Forward.** Maximise the sum of V subject to psi >= 0. Mind that `linprog` minimises, and keeps
# its variables non-negative unless you pass `bounds=(None, None)`.


# %%
def forward(P, cost, discount):
    """The optimal values."""
    raise NotImplementedError


# %% [markdown]
# **Inverse.** Now the cost is `features @ weights`, and you are shown the expert's action in each
# state. Over the weights and V together, minimise the sum of psi on the expert's actions, subject
# to psi >= 0. A cost of zero would always win, so also demand that psi has mean 1.


# %%
def inverse(P, features, policy, discount):
    """(weights, values). `features` has shape (states, actions, features)."""
    raise NotImplementedError


# %% [markdown]
# A walker on a slippery line wants to reach state 6, but moving is tiring. Are the recovered
# weights the true ones? Does it matter for the policy?

# %%
if __name__ == "__main__":
    line, moves = np.arange(10), np.array([-1, 0, 1])
    P = 0.8 * np.eye(10)[np.clip(line[:, None] + moves, 0, 9)] + 0.2 * np.eye(10)[:, None]
    features = np.stack(np.broadcast_arrays((line[:, None] - 6) ** 2, moves**2), axis=-1)
    cost = features @ [1.0, 12.0]
    psi = residuals(P, cost, 0.9, forward(P, cost, 0.9))
    weights, values = inverse(P, features, psi.argmin(axis=1), 0.9)
    print("true ratio 12, recovered", weights[1] / weights[0])

    _, axes = plt.subplots(2, sharex=True, layout="constrained")
    recovered = residuals(P, features @ weights, 0.9, values)
    for each, table, title in zip(axes, (psi, recovered), ("true", "recovered"), strict=True):
        each.plot(line, table / table.mean(), "o-", label=["left", "stay", "right"])
        each.set(ylabel=f"psi, {title} cost")
    axes[1].set(xlabel="state")
    axes[0].legend()
    plt.show()
