# %% [markdown]
# # 7. Rank the expert above its rivals, and carry the cost to new physics
#
# A robot has too many states for a polynomial or a table, but it can still be simulated. So make
# *rivals*, which take the expert's actions with a little noise, and find weights under which the
# expert costs less than they do. This is the idea of `method="rollouts"`.
#
# `step(x, a)` and `features(x, a)` take batches, with the coordinates on the last axis.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, special  # noqa: F401


# %%
def totals(step, features, start, actions):
    """Each feature's sum over each of several runs from one start.

    `actions` has shape (runs, steps, actions), and the result (runs, features). An action's
    features are those of the state in which it is taken.
    """
    raise NotImplementedError


# %% [markdown]
# A rival's *gap* is its totals less the expert's, so `gap @ weights` is how much more it costs.
# Only its sign matters, so scale each gap to length 1.


# %%
def gaps(step, features, start, expert, noise):
    """A row for each rival. `expert` has shape (steps, actions), and `noise` one such a rival."""
    raise NotImplementedError


# %% [markdown]
# Now minimise `log(1 + sum(exp(-gaps @ weights))) + ridge * sum(weights**2)`. The first term is
# small when even the best rival costs more than the expert. Without the second, doubling weights
# that do so would always help. The problem is convex. Keep the weights at zero or above.


# %%
def rank(gaps, ridge):
    """The weights that minimise it."""
    raise NotImplementedError


# %% [markdown]
# The expert's actions suit one machine, but its cost suits any. Give `optimize.minimize` the
# weighted totals of one run, as a function of that run's actions.


# %%
def plan(step, features, weights, start, steps):
    """The cheapest actions, with shape (steps, 1)."""
    raise NotImplementedError


# %% [markdown]
# A cart is parked at 0, and then made three times as heavy. Compare repeating the expert's actions
# with planning again. Then make the noise 1. Why do clumsy rivals teach so little?

# %%
if __name__ == "__main__":

    def cart(mass):
        return lambda x, a: x + 0.2 * np.stack([x[..., 1], a[..., 0] / mass], axis=-1)

    def features(x, a):
        return np.concatenate([x, a], axis=-1) ** 2

    truth, start, steps = np.array([1.0, 0.5, 0.2]), np.array([2.0, 0.0]), 25
    expert = plan(cart(1), features, truth, start, steps)
    noise = 0.01 * np.random.default_rng(0).normal(size=(400, steps, 1))
    weights = rank(gaps(cart(1), features, start, expert, noise), ridge=1e-6)
    print("True weights", truth, "and recovered", (weights / weights[0]).round(2))

    runs = {
        "the expert's actions": expert,
        "the recovered cost": plan(cart(3), features, weights, start, steps),
        "the true cost": plan(cart(3), features, truth, start, steps),
    }
    for (name, actions), line in zip(runs.items(), ("-", "-", "k:"), strict=True):
        states = [start]
        for action in actions:
            states.append(cart(3)(states[-1], action))
        cost = totals(cart(3), features, start, actions[None])[0] @ truth
        plt.plot(np.array(states)[:, 0], line, label=f"{name}: costs {cost:.1f}")
    plt.gca().set(xlabel="step", ylabel="position of the heavy cart")
    plt.legend()
    plt.show()
