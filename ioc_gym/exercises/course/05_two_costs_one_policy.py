# %% [markdown]
# # 5. Two costs with one policy
#
# Demonstrations show a policy, and many costs can share it. Let x' = A x + B u and z = (x, u),
# and write a quadratic cost as z'Mz with M symmetric. Its blocks are Q, R and a cross term.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import linalg  # noqa: F401

import ioc_gym as ioc


# %%
def optimal_gain(A, B, M, discount):
    """K of u = -K x. `linalg.solve_discrete_are` takes the cross term as `s`."""
    raise NotImplementedError


# %% [markdown]
# Scaling M changes nothing. Nor does *shaping*: for any potential h, adding
# h(x) - discount * h(x') to the cost adds just h of the first state to every total.


# %%
def shape(A, B, M, H, discount):
    """The matrix of the cost z'Mz shaped by the potential h(x) = x'Hx."""
    raise NotImplementedError


# %% [markdown]
# Now you have only a stabilising gain K. Find two costs for which it is optimal. Both must be
# positive definite, and neither a multiple of the other. Start from a cost that is 0 exactly when
# u = -K x. Then shape it by a potential that falls along the closed loop, and not too much.


# %%
def twins(A, B, K, discount):
    """Two matrices."""
    raise NotImplementedError


# %% [markdown]
# The two look different and steer alike. Given every quadratic feature, `CostLearner` says so.

# %%
if __name__ == "__main__":
    A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
    K = optimal_gain(A, B, np.diag([1, 0.5, 0.25]), 0.99)
    grid = np.stack([*np.meshgrid(*[np.linspace(-1, 1, 50)] * 2), np.zeros((50, 50))], axis=-1)
    _, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    for each, M in zip(axes, twins(A, B, K, 0.99), strict=True):
        each.locator_params(nbins=4)
        each.contourf(grid[..., 0], grid[..., 1], np.sum(grid @ M * grid, axis=-1), 15)
        gain = optimal_gain(A, B, M, 0.99).round(3)
        each.set(title=f"cost at u = 0; K = {gain}", xlabel="p", ylabel="v")

    states = np.random.default_rng(0).normal(size=(200, 2))
    features = {text: text for text in ("p*p", "p*v", "v*v", "p*u", "v*u", "u*u")}
    shown = states, -states @ K.T
    print(ioc.CostLearner(demonstrations=shown, venv="ioc_gym/LQR-v0", features=features).train())
    plt.show()
