# %% [markdown]
# # 4. Your own system
#
# A buoy on an elastic mooring has position p and velocity v, and a thruster u in [-5, 5]:
#
#     p' = p + 0.1 v
#     v' = v + 0.1 (u - stiffness * p^3 - 0.2 v) + w,    w normal with standard deviation 0.01.
#
# Write that once, and the environment, the expert and the learner all use it.

# %%
import gymnasium as gym  # noqa: F401
import matplotlib.pyplot as plt
import numpy as np  # noqa: F401
from scipy import stats  # noqa: F401

import ioc_gym as ioc


# %%
def step(x, a, w, stiffness):
    """The next state. The arrays may have any leading axes; coordinates are on the last."""
    raise NotImplementedError


# %% [markdown]
# Wrap it in an `ioc.Model` with unbounded states, the noise, and the names "p", "v" and "u".
# See `help(ioc.Model)`.


# %%
def make_model(stiffness):
    raise NotImplementedError


# %% [markdown]
# Build an `ioc.ModelEnv` whose `ioc.Cost` weighs p^2, v^2 and u^2, in that order, with the
# discount 0.9. Let it start uniformly in [-1, 1]^2.


# %%
def make_env(model, weights):
    raise NotImplementedError


# %% [markdown]
# Now forget the weights, and get them back with `ioc.CostLearner` and the same three features.


# %%
def recover(model, demonstrations):
    """The `Fit`."""
    raise NotImplementedError


# %% [markdown]
# Once this works, hand `recover` a model with the wrong stiffness. What does the fit say?

# %%
if __name__ == "__main__":
    model = make_model(stiffness=2.0)
    demonstrations = ioc.demonstrate(make_env(model, [4, 1, 0.5]), episodes=40, steps=5, rng=0)
    fit = recover(model, demonstrations)
    print(fit)
    fit.plot()
    plt.show()
