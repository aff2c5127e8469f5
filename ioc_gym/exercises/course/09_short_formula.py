# %% [markdown]
# # 9. A short formula from rivals
#
# So far you were given the right features. Now you get many candidate *terms*, and look for the
# shortest formula under which whatever differs from the expert costs more. This is the search
# behind `features="auto"`, in miniature.
#
# First run a policy. `starts` has a row for each run, and `noise[t]` is every run's noise at step
# t. Each step goes `a = policy(x)`, and then `x = step(x, a, noise[t])`. In between, it incurs
# `discount**t * terms(x, a)`, which has shape (runs, terms). The first step is t = 0.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, special  # noqa: F401


# %%
def totals(step, terms, policy, starts, noise, discount):
    """Each term's discounted sum over the steps, as the mean over the runs."""
    raise NotImplementedError


# %% [markdown]
# A *lean* is a small function of the state. It gives two rivals, whose actions are
# `expert(x) + lean(x)` and `expert(x) - lean(x)`. As in exercise 7, a rival's *gap* is its totals
# less the expert's. `totals_of(policy)` is your `totals`, always from the same starts and under the
# same noise, so that a gap owes little to luck.


# %%
def rival_gaps(totals_of, expert, leans):
    """With shape (2 * len(leans), terms): a row a rival, in any order."""
    raise NotImplementedError


# %% [markdown]
# A rival's *margin*, `gap @ weights`, is how much more it pays than the expert. The logistic loss
#
#     mean(log(1 + exp(-gaps @ weights))) + ridge * sum(weights**2)
#
# is small if every margin is well above zero. Here a weight may have either sign.


# %%
def rank(gaps, ridge):
    """(weights, loss): the weights that minimise the loss, and its value there."""
    raise NotImplementedError


# %% [markdown]
# A formula is a boolean array, `chosen`, with an entry for each term. One more term never raises
# the least loss, so each term has a *price*. A formula's score is the least loss with its own
# columns of `gaps`, plus its own `prices`. With no term, every margin is 0 and the loss is log 2.


# %%
def score(chosen, gaps, prices, ridge):
    """One number, and the lower the better."""
    raise NotImplementedError


# %% [markdown]
# There are too many formulas to score them all, so be greedy. Start with no term. A formula's
# *neighbours* have one term more, or one fewer. Move to the neighbour with the lowest
# `score_of(neighbour)`, for as long as that is strictly lower than the present score.


# %%
def search(score_of, count):
    """The formula at which that stops. There are `count` terms."""
    raise NotImplementedError


# %% [markdown]
# A heat pump keeps the air near a wanted temperature, which drifts. Its cost is
# `(air - wanted)**2 + 0.5*heat**2`. The search runs on three draws of the noise and the leans, with
# prices and without. Which has the lower loss, and which would you believe? Why can no rival tell
# the weight of `wanted**2`? Then let `totals_of` draw new noise at each call. What is found now?

# %%
if __name__ == "__main__":
    lengths = dict.fromkeys(["air", "heat", "air**2", "heat**2", "wanted**2"], 1.0)
    lengths |= {"(air - wanted)**2": 1.0, "abs(air - wanted)": 1.5, "abs(heat)": 1.5}
    lengths |= {"air**3": 1.5, "air*wanted": 1.5, "heat*wanted": 1.5}
    names, prices, ridge = np.array(list(lengths)), 0.05 * np.array(list(lengths.values())), 1e-3

    def terms(x, a):
        columns = {"air": x[:, 0], "wanted": x[:, 1], "heat": a[:, 0]}
        return np.stack(eval(", ".join(lengths), columns), axis=1)

    def room(x, a, w):
        return x * [0.8, 0.9] + a * [0.5, 0] + w

    def expert(x):
        return x @ [[-0.65], [0.78]]  # Optimal at the discount 0.9, as exercise 2 would find.

    def random_lean(rng):
        direction, phase = rng.normal(size=(2, 1)), rng.uniform(0, 2 * np.pi)
        return lambda x: 0.3 * np.sin(x @ direction + phase)

    def draw_gaps(rng):
        starts, noise = rng.normal(size=(100, 2)), rng.normal(0, 0.4, (40, 100, 2))

        def totals_of(policy):
            return totals(room, terms, policy, starts, noise, 0.9)

        return rival_gaps(totals_of, expert, [random_lean(rng) for _ in range(20)])

    def recover(gaps, prices):
        chosen = search(lambda each: score(each, gaps, prices, ridge), len(names))
        weights, loss = np.zeros(len(names)), np.log(2)
        if chosen.any():
            weights[chosen], loss = rank(gaps[:, chosen], ridge)
            weights /= np.abs(weights).max()
        print(f"loss {loss:.2f}:", *map("{:+z.2f}*{}".format, weights[chosen], names[chosen]))
        return weights

    draws = [draw_gaps(np.random.default_rng(seed)) for seed in range(3)]
    found = {
        "with prices": [recover(gaps, prices) for gaps in draws],
        "without": [recover(gaps, 0 * prices) for gaps in draws],
    }
    air = np.linspace(-5, 5, 101)
    at_ease = terms(np.c_[air, air], np.zeros((len(air), 1)))
    _, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for colour, (label, formulas) in zip(("C0", "C1"), found.items(), strict=True):
        left.scatter(formulas, np.tile(names, len(draws)), c=colour, s=80, alpha=0.5, label=label)
        right.plot(air, at_ease @ np.transpose(formulas), color=colour)
    left.scatter([1, 0.5], ["(air - wanted)**2", "heat**2"], c="black", marker="+", label="true")
    left.set(xlabel="weight, against the largest", title="the formulas of three draws")
    left.legend()
    right.axvspan(-2, 2, color="0.9", zorder=0, label="where the runs mostly are")
    right.set(xlabel="air", ylabel="cost", title="air as wanted, and no heat: the true cost is 0")
    right.legend()
    plt.show()
