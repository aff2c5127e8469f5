# %% [markdown]
# # 7. A game between a cost and its optimiser
#
# A robot has too many states for a polynomial or a table, but it can still be simulated. So guess
# a cost, optimise it, and see what comes out. If that is not what the expert did, it becomes a
# *rival*, and the next cost must rank the expert above every rival so far. This is the estimator
# `method="rollouts"`, on one quantity: a cart's speed.
#
# The cost is a convex curve, made of hinges with weights of at least zero. It can therefore say
# "faster", "slower" or "keep to this band", and is still linear in its weights.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, special  # noqa: F401


# %%
def hinges(values, knots):
    """How far each value is below each knot, or 0; and then how far it is above each.

    `values` has any shape, and the result one more axis, of length 2 * len(knots).
    """
    raise NotImplementedError


# %% [markdown]
# A run is judged by its mean features. `step(speeds, pushes)` gives the next speeds of a batch.


# %%
def mean_features(step, plans, knots):
    """For each plan, the mean of the hinges of the speeds that it reaches from rest.

    `plans` has shape (runs, steps). The speed of 0 before the first push does not count.
    """
    raise NotImplementedError


# %% [markdown]
# A rival's *gap* is its mean features less the expert's, so `gap @ weights` is how much more it
# costs. The *referee* minimises
#
#     log(mean(exp(-gaps @ weights))) + price * sum(weights)**2,  with weights >= 0.
#
# The first term is a soft maximum, in which the cheapest rivals count the most. The second keeps
# the weights finite, and sets those to zero that no rival calls for.


# %%
def referee(gaps, price):
    """The weights that minimise it. `gaps` has a row a rival."""
    raise NotImplementedError


# %% [markdown]
# Now play. In each round the referee answers the rivals so far, and then the cheapest of the
# `candidates` under that answer joins them. The product trains a network for that move.


# %%
def game(expert, novice, candidates, rounds, price):
    """The referee's answers, a row a round. The first rival is the `novice`.

    The first three arguments are mean features, and `candidates` has a row for each.
    """
    raise NotImplementedError


# %% [markdown]
# The expert cruises at 1.5, and the novice stands still. What does the optimiser of the first
# answer do, and why could no small variation on the expert's own run have shown that? Then take
# away the knot at 1.5. What can the cost still say?

# %%
if __name__ == "__main__":

    def cart(speeds, pushes):
        return 0.7 * speeds + 0.3 * pushes

    knots, pushes = np.array([1.3, 1.5, 1.7]), np.linspace(-4, 4, 33)
    plans = pushes[:, None] * np.ones(40)  # A steady push settles at a speed of its own size.
    candidates = mean_features(cart, plans, knots)
    expert, novice = candidates[pushes == 1.5][0], candidates[pushes == 0][0]
    answers = game(expert, novice, candidates, rounds=3, price=0.1)

    speeds = np.linspace(-0.5, 3.5, 200)
    for index, weights in enumerate(answers, 1):
        best = pushes[np.argmin(candidates @ weights)]
        label = f"answer {index}: its optimiser drives at {best:g}"
        plt.plot(speeds, hinges(speeds, knots) @ weights, label=label)
    plt.axvline(1.5, color="black", linestyle=":", label="the expert")
    plt.gca().set(xlabel="speed", ylabel="cost")
    plt.legend()
    plt.show()
