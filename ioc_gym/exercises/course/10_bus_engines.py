# %% [markdown]
# # 10. Rust's bus engines
#
# Each month, the manager of a bus depot keeps a bus's engine (action 0) or replaces it (action 1).
# John Rust asked what costs would explain those choices, in "Optimal replacement of GMC bus
# engines: an empirical model of Harold Zurcher" (Econometrica, 1987). The model here is Rust's, and
# the buses are simulated.
#
# The state is the engine's mileage, in bins from 0 to `bins - 1`. In a month it goes up by k bins
# with the probability `rises[k]`, and whatever would pass the last bin ends there. A new engine
# starts at 0, and is driven in that same month, like any other.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, special  # noqa: F401

import ioc_gym as ioc  # noqa: F401


# %%
def transitions(rises, bins):
    """`P[s, a, t]`, the probability that action `a` takes state `s` to state `t`."""
    raise NotImplementedError


# %% [markdown]
# The manager also sees things that the records do not show. If those take a Gumbel variable off
# each action's cost, the choices follow the soft Bellman equation of exercise 8:
#
#     Q = cost + discount * P @ V,   T = -log(sum over a of exp(-Q)),   policy = exp(T - Q).
#
# `cost` has shape (states, actions). The values are the fixed point, where T equals V.


# %%
def soft_bellman(P, cost, discount, V):
    """(policy, T) for any V, even one in the thousands. The policy has the shape of `cost`."""
    raise NotImplementedError


# %% [markdown]
# Rust's discount is 0.9999, so repeating V = T would take some 200,000 sweeps. Newton's method
# takes about ten steps, from V = 0. The slope of T is `discount * F`, where `F[s, t]` is the
# probability of going from s to t under the policy. So each step adds to V the solution d of
#
#     (I - discount * F) d = T - V.
#
# Give up after 50 steps, or a slip will keep the check waiting for ever.


# %%
def fixed_point(P, cost, discount):
    """(policy, V), once T and V differ by less than 1e-8."""
    raise NotImplementedError


# %% [markdown]
# The `parameters` are (RC, theta). Keeping an engine in state s costs `0.001 * theta * s`, and
# replacing it costs RC alone. The records are two arrays of integers with shape (buses, months):
# each `mileage` at the start of a month, and whether the engine was then `replaced`.


# %%
def log_likelihood(parameters, P, discount, mileage, replaced):
    """The sum, over all records, of the log of the probability of the choice that was made."""
    raise NotImplementedError


# %% [markdown]
# Maximise it, from (5, 5). Every guess needs a fixed point of its own, which is why this is called
# the *nested fixed point* algorithm. The method "Nelder-Mead" needs no slopes.


# %%
def estimate(P, discount, mileage, replaced):
    """The (RC, theta) of the greatest likelihood."""
    raise NotImplementedError


# %% [markdown]
# Now ask `ioc.CostLearner`. Give it `model=ioc.Model.from_table(P)`, `method="likelihood"` and the
# `discount=`. Its `demonstrations=` are a list with a pair (states, actions) for each bus. Its
# `features=` are a dict that says what "RC" and "theta" multiply in the cost, each as a string in
# the names `state` and `action`, such as "2 * state * action".


# %%
def library_fit(P, discount, mileage, replaced):
    """The `Fit` that `train()` gives. Its `estimates` should be yours."""
    raise NotImplementedError


# %% [markdown]
# The true numbers are close to Rust's estimates for one group of buses. The records are also
# fitted as a *myopic* manager's, whose discount is 0. Why does that take so large a theta? Both
# fits buy as many engines at today's price. What does each foretell at half the price?

# %%
if __name__ == "__main__":
    P, discount, truth = transitions([0.39, 0.6, 0.01], 90), 0.9999, (10, 2.3)
    bins, rng = np.arange(len(P)), np.random.default_rng(0)

    def choices(RC, theta, discount):
        return fixed_point(P, np.c_[0.001 * theta * bins, np.full(len(P), RC)], discount)[0]

    def engines_a_year(policy):
        flow = np.einsum("sa,sat->st", policy, P)
        return 12 * np.linalg.matrix_power(flow, 2**14)[0] @ policy[:, 1]  # In the long run.

    manager, state, months = choices(*truth, discount), np.zeros(100, dtype=int), []
    for _ in range(240):
        action = rng.binomial(1, manager[state, 1])
        months.append((state, action))
        state = np.array([rng.choice(bins, p=odds) for odds in P[state, action]])
    mileage, replaced = np.transpose(months, (1, 2, 0))

    fit = library_fit(P, discount, mileage, replaced)
    print("standard errors:", fit.estimate_errors)
    found = [
        ("true", "k:", truth, discount),
        ("yours", "C0-", estimate(P, discount, mileage, replaced), discount),
        ("ioc-gym's", "C1--", (fit.estimates["RC"], fit.estimates["theta"]), discount),
        ("yours, myopic", "C2-", estimate(P, 0, mileage, replaced), 0),
    ]
    _, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    factors = np.linspace(0.4, 1.5, 23)
    for name, style, (RC, theta), patience in found:
        total = log_likelihood((RC, theta), P, patience, mileage, replaced)
        print(f"{name:14} RC {RC:5.2f}, theta {theta:5.2f}, log likelihood {total:.2f}")
        left.plot(choices(RC, theta, patience)[:, 1], style, label=name)
        demand = [engines_a_year(choices(factor * RC, theta, patience)) for factor in factors]
        right.plot(factors, demand, style)
    bands = [mileage // 10 == band for band in np.unique(mileage // 10)]
    shares = [(mileage[band].mean(), replaced[band].mean()) for band in bands]
    left.scatter(*np.transpose(shares), color="grey", label="the records")
    left.set(xlabel="mileage, in bins", ylabel="probability of replacing")
    left.legend()
    right.set(xlabel="RC, against today's", ylabel="new engines a year, for each bus")
    plt.show()
