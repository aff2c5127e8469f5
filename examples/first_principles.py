"""For a student: three things that demonstrations do and do not say about a cost.

It takes a few seconds. `ioc-gym exercises start course` then has you write the estimators.
"""

import gymnasium as gym
import numpy as np

import ioc_gym as ioc

CART = "ioc_gym/LQR-v0"  # Its cost weighs the squares of a position, a velocity and a force.


def recovered(demonstrations, **options):
    """The weights over that of the position, and the verdict."""
    fit = ioc.CostLearner(demonstrations=demonstrations, venv=CART, rng=0, **options).train()
    weights = fit.cost.vector / fit.cost.vector[0]
    print(f"  {weights.round(3)}  {fit.verdict}")
    return weights, fit.verdict


def main():
    print("1. Only ratios show. Experts with the weights (4, 2, 1) and (40, 20, 10) give:")
    for scale in (1, 10):
        expert = gym.make(CART, weights=[4 * scale, 2 * scale, scale])
        demos = ioc.demonstrate(expert, episodes=64, steps=16, rng=0)
        exact = recovered(demos)

    print("2. Noise on the logged actions averages out. From 64 steps, and from 1,024:")
    noisy = demos.actions + np.random.default_rng(0).normal(0, 0.2, demos.actions.shape)
    for count in (64, 1024):
        averaged = recovered((demos.observations[:count], noisy[:count]))

    print("3. With a fourth feature, position times velocity, many costs share this one optimum:")
    features = {"position": "p**2", "velocity": "v**2", "effort": "u**2", "both": "p*v"}
    return exact, averaged, recovered(demos, features=features)


if __name__ == "__main__":
    main()
