"""How long `auto` takes where no estimator has an easy time, and how accurate it still is."""

import sys

import gymnasium as gym
import numpy as np
from common import timed

import ioc_gym as ioc
from systems import box, learn, make, worst_error

SEEDS = range(3)


def chain(states, actions):
    """Coupled pendulums under Runge-Kutta steps, of which the first few have a motor."""
    half = states // 2

    def rates(x, a):
        angle, spin = x[..., :half], x[..., half:]
        pull = -np.sin(angle) + 0.5 * np.sin(np.roll(angle, 1, axis=-1) - angle) - 0.1 * spin
        pull[..., :actions] += a
        return np.concatenate([spin, pull], axis=-1)

    def step(x, a, h=0.1):
        k1 = rates(x, a)
        k2 = rates(x + h / 2 * k1, a)
        k3 = rates(x + h / 2 * k2, a)
        return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + h * k3, a))

    model = ioc.Model(step, box(states), box(actions, 2))
    groups = np.split(np.array(model.names), [half, states])
    features = {f"group {i}": " + ".join(f"{n}**2" for n in g) for i, g in enumerate(groups)}
    return ioc.ModelEnv(model, ioc.Cost(model, features, [3, 1, 0.5], 0.95), start=(-1, 1))


def swinging_cart_pole():
    plain = make("CartPole", noise=0).unwrapped
    reach, names = np.array([3, 6, np.pi, 12]), plain.model.state_names
    space = gym.spaces.Box(-reach, reach, dtype=np.float64)
    model = ioc.Model(
        plain.model.step, space, box(1, 15), state_names=names, action_names=["u"], periodic=[2]
    )
    cost = ioc.Cost(model, plain.features, plain.cost.weights, 0.98)
    return ioc.ModelEnv(model, cost, start=([-1, -1, -np.pi, -1], [1, 1, np.pi, 1]))


def disturbed(demos, kind, rng):
    states, actions = demos.observations, demos.actions
    spread = actions.std(axis=0)
    if kind == "noisy":
        actions = actions + 0.2 * spread * rng.normal(size=actions.shape)
    elif kind == "imperfect":
        actions = actions + 0.3 * spread * np.sin(3 * states[:, :1] / states[:, 0].std())
    elif kind == "random":
        actions = rng.permutation(actions)
    if kind == "exact":
        return demos
    order = rng.permutation(len(actions))  # The states no longer follow from these actions.
    return states[order], actions[order]


CASES = {
    "quadrotor": (lambda: make("PlanarQuadrotor"), 100, 50),
    "cart-pole": (lambda: make("CartPole"), 100, 50),
    "chain of 6 + 2": (lambda: chain(6, 2), 100, 50),
    "chain of 10 + 5": (lambda: chain(10, 5), 100, 50),
    "cart-pole swing-up": (swinging_cart_pole, 25, 100),
}

if __name__ == "__main__":
    print("| system | expert | method | verdict | worst weight | s |")
    for name in sys.argv[1:] or CASES:
        build, episodes, steps = CASES[name]
        demos = ioc.demonstrate(env := build(), episodes, steps, 0)
        for kind in ("exact", "noisy", "imperfect", "random"):
            runs = [
                timed(lambda: learn(disturbed(demos, kind, np.random.default_rng(s)), env, rng=s))  # noqa: B023
                for s in SEEDS
            ]
            error = max(worst_error(fit, env.unwrapped.cost.vector) for _, fit in runs)
            seconds, fit = max(runs, key=lambda run: run[0])
            print(
                f"| {name} | {kind} | {fit.method} | {fit.verdict} | {error:.0e} | {seconds:.1f} |",
                flush=True,
            )
