# %% [markdown]
# # 6. Cloning against the recovered cost, under shift
#
# Behaviour cloning fits the expert's actions, and knows nothing of where it has not been. A cost
# says what the expert wants, and a planner can pursue that anywhere. Compare them on the pendulum.
#
# A policy here is a function from states, shape (n, 2), to actions, shape (n, 1).

# %%
import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np

import ioc_gym as ioc


# %%
def clone(states, actions):
    """The policy that is the least-squares polynomial of total degree 3 in the two states."""
    raise NotImplementedError


# %% [markdown]
# A policy is judged in closed loop, where its errors lead it to states of its own making. Use
# `cost.model.step(x, a)` and `cost(x, a)`, which both take batches. Clip each action to the
# bounds of `cost.model.action_space`, as an environment would.


# %%
def closed_loop_cost(cost, policy, starts, steps):
    """The undiscounted cost of `steps` steps, as the mean over the starts."""
    raise NotImplementedError


# %% [markdown]
# Recover the cost with `ioc.CostLearner`, and return a policy that is optimal for it.


# %%
def recovered_policy(states, actions, env):
    raise NotImplementedError


# %% [markdown]
# The demonstrations start within 1 of upright. The input loses its grip at pi / 2 and then
# reverses. Where does the clone fail, and would more data from the same starts save it?

# %%
if __name__ == "__main__":
    env = gym.make("ioc_gym/InvertedPendulum-v0")
    truth, demos = env.unwrapped.cost, ioc.demonstrate(env, episodes=64, steps=4, rng=0)
    expert = ioc.MPC(truth.model, truth)
    shown, angles = (demos.observations, demos.actions), np.linspace(0.25, 3, 12)

    def costs(policy):
        return np.array([closed_loop_cost(truth, policy, np.array([[p, 0.0]]), 40) for p in angles])

    least = costs(lambda states: expert.predict(states)[0])
    plt.semilogy(angles, costs(clone(*shown)) / least, "o-", label="clone")
    plt.semilogy(angles, costs(recovered_policy(*shown, env)) / least, "o-", label="recovered cost")
    plt.axvspan(0, 1, color="0.9", zorder=0, label="demonstrated")
    plt.gca().set(xlabel="starting angle", ylabel="cost, relative to the expert's")
    plt.legend()
    plt.show()
