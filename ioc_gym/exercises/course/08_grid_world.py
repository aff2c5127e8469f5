# %% [markdown]
# # 8. Maximum causal entropy, beside the linear program
#
# Exercise 1 assumed that the expert never errs. Maximum causal entropy (Ziebart, 2010) assumes
# that it errs, but seldom by much. Its policy and values satisfy
#
#     Q = cost + discount * P @ V,   V = -log(sum over a of exp(-Q)),   policy = exp(V - Q).
#
# As before, `P[s, a, t]` is a probability, and `features` has shape (states, actions, features).

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, special  # noqa: F401


# %%
def soft_policy(P, cost, discount):
    """(policy, V), with shapes (states, actions) and (states,). 300 sweeps are enough."""
    raise NotImplementedError


# %% [markdown]
# A policy's *visits* are the discounted times that it takes each action in each state. Those of
# the states solve a linear system: they are the `start`, plus the discount times what flows in.


# %%
def visits(P, policy, start, discount):
    """With shape (states, actions). They add up to 1 / (1 - discount)."""
    raise NotImplementedError


# %% [markdown]
# The expert's visits are `shown`. Minus their log likelihood is `sum(shown * cost) - start @ V`,
# which is convex in the weights. Its slope is the expert's total of each feature, less that of the
# soft policy. So at the best weights, the two totals are equal.


# %%
def max_entropy(P, features, shown, start, discount):
    """The weights of the greatest likelihood."""
    raise NotImplementedError


# %% [markdown]
# The linear program of exercise 1 works from the same data. Over the weights and V together,
# minimise `sum(shown * psi)`, subject to psi >= 0 and to psi having mean 1.


# %%
def linear_program(P, features, shown, discount):
    """The weights."""
    raise NotImplementedError


# %% [markdown]
# A walker makes for a corner, and dislikes mud. Which method gets the ratio of the two weights?
# Make `sloppiness` 0.05, and then 3. Which can tell how sloppy the walker is, and what happens to
# its weights as the walker becomes perfect?

# %%
if __name__ == "__main__":
    size, discount, sloppiness = 7, 0.9, 1.0
    cells = np.indices((size, size)).reshape(2, -1).T
    moved = np.clip(cells[:, None] + [[0, 1], [1, 0], [0, -1], [-1, 0]], 0, size - 1) @ [size, 1]
    P = 0.8 * np.eye(size**2)[moved] + 0.2 * np.eye(size**2)[:, None]
    away, mud = (cells != size - 1).any(axis=1), (np.abs(cells - [3, 4]) <= [1, 2]).all(axis=1)
    features = np.repeat(np.c_[away, mud][:, None], 4, axis=1).astype(float)
    start, truth = np.full(size**2, 1 / size**2), np.array([1.0, 2.0])

    expert = soft_policy(P, features @ truth / sloppiness, discount)[0]
    shown = visits(P, expert, start, discount)
    found = {
        "true": truth,
        "maximum entropy": max_entropy(P, features, shown, start, discount),
        "linear program": linear_program(P, features, shown, discount),
    }
    _, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
    for each, (name, weights) in zip(axes, found.items(), strict=True):
        costs = features[:, 0] @ weights / np.abs(weights).sum()
        image = each.imshow(costs.reshape(size, size), vmin=0, vmax=1)
        title = "{}\na step {:z.2f}, mud {:z.2f}".format(name, *weights)
        each.set(title=title, xticks=[], yticks=[])
    plt.colorbar(image, ax=axes, label="cost of a cell, against the dearest")
    plt.show()
