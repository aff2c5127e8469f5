"""For an RL pipeline: from a grower's logs to a formula, a verdict and an SB3 agent.

The greenhouse then gets double glazing, and the picture sets a clone of the grower beside the
controller for that formula. It all takes under a minute.
"""

import argparse
import textwrap
import warnings

import matplotlib.pyplot as plt
import numpy as np
import torch
from greenhouse import Greenhouse, episode, grower, logs

import ioc_gym as ioc

GLAZED = 0.03  # the leak, which was 0.1
NAMES = {"state_names": ["air", "outside", "wanted"], "action_names": ["heat"]}
NEW_SEEDS = range(100, 110)


def cloned(episodes, steps=2000):
    """Behaviour cloning, by a network of two layers."""
    seen = torch.Tensor(np.vstack([observations[:-1] for observations, _ in episodes]))
    done = torch.Tensor(np.vstack([actions for _, actions in episodes]))
    mean, spread, nn = seen.mean(0), seen.std(0), torch.nn
    net = nn.Sequential(nn.Linear(3, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 1))
    optimiser = torch.optim.Adam(net.parameters())
    for rows in torch.randint(len(seen), (steps, 128)):
        optimiser.zero_grad()
        nn.functional.mse_loss(net((seen[rows] - mean) / spread), done[rows]).backward()
        optimiser.step()
    return lambda observation: net((torch.Tensor(observation) - mean) / spread).detach().numpy()


def acting(policy):
    return lambda observation: policy.predict(observation, deterministic=True)[0]


def degrees_off(env, act):
    """From the wanted temperature, on average over new episodes."""
    air, _, wanted = np.vstack([episode(env, act, seed)[0] for seed in NEW_SEEDS]).T
    return np.abs(air - wanted).mean()


def draw_episode(axes, title, env, policies, colours):
    for (name, act), colour in zip(policies.items(), colours, strict=True):
        air, _, wanted = episode(env, act, NEW_SEEDS[0])[0].T
        axes.plot(air, color=colour, label=name, linewidth=2)
    axes.plot(wanted, "k:", label="wanted")
    axes.set(title=title, xlabel="hour", ylabel="air, °C")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)


def draw(fit, after, path):
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.2), layout="constrained")
    draw_episode(left, "1. The expert", Greenhouse(), {"the grower": grower}, ["#666666"])
    terms = [
        f"{weight:.2g} * {fit.cost.features[name]}"
        for name, weight in fit.weights.items()
        if weight
    ]
    words = [textwrap.fill(words, 36) for words in fit.to_dict()["aims"]]
    middle.text(0.5, 0.7, "\n+ ".join(terms), family="monospace", size=14, ha="center", va="center")
    middle.text(
        0.5,
        0.25,
        "\n".join([*words, f"\nverdict: {fit.verdict}"]),
        size=12,
        ha="center",
        va="center",
    )
    middle.set_title("2. The recovered cost")
    middle.axis("off")
    right.sharey(left)
    draw_episode(right, "3. With double glazing", Greenhouse(GLAZED), after, ["#E69F00", "#0072B2"])
    figure.savefig(path, dpi=110)


def main(picture="greenhouse.png", seed=0):
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    # It says that this environment's model has to be learnt, which is as expected.
    warnings.filterwarnings("ignore", "Greenhouse has no fast model")
    learner = ioc.CostLearner(demonstrations=logs(), venv=Greenhouse(), rng=seed, **NAMES)
    print(fit := learner.train(), end="\n\n", flush=True)
    agent = learner.train_policy(100_000)
    adapted = learner.policy_for(Greenhouse(GLAZED))

    before = {"the grower": grower, "SB3's PPO on the cost": acting(agent)}
    after = {"a clone": cloned(logs()), "our controller": acting(adapted)}
    misses = {name: degrees_off(Greenhouse(), act) for name, act in before.items()}
    for name, act in after.items():
        misses[f"{name}, double glazing"] = degrees_off(Greenhouse(GLAZED), act)
    print("Degrees from the wanted temperature, on average:")
    print(*(f"  {name:40}{miss:.2f}" for name, miss in misses.items()), sep="\n")
    draw(fit, after, picture)
    print(f"Picture: {picture}")
    return misses


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", default="greenhouse.png")
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))
