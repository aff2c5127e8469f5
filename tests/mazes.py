"""Finite systems, with dense solvers that share nothing with the library's."""

import numpy as np
from scipy import special

import ioc_gym as ioc


def random_system(rng, states=12, actions=3, successors=3, features=3):
    """Probabilities by (state, action, next state), and features by (feature, state, action)."""
    kernel = rng.dirichlet(np.ones(states), (states, actions))
    kernel *= kernel >= np.sort(kernel)[..., [-successors]]
    return kernel / kernel.sum(axis=2, keepdims=True), rng.normal(size=(features, states, actions))


def action_values(kernel, costs, discount, soft=False, steps=None):
    """By (stage, state, action), from value iteration."""
    values, stages = np.zeros(len(kernel)), []
    for _ in range(steps or int(np.log(1e-13) / np.log(discount))):
        stages.append(costs + discount * (kernel @ values))
        values = -np.logaddexp.reduce(-stages[-1], axis=1) if soft else stages[-1].min(axis=1)
    return np.array(stages[::-1][: steps or 1])


def episodes(kernel, odds, count, steps, rng):
    """From uniform starts, under odds by (stage, state, action)."""

    def draw(laws):
        return (laws.cumsum(axis=1) < rng.random((count, 1))).sum(axis=1)

    states, actions = [rng.integers(len(kernel), size=count)], []
    for t in range(steps):
        actions.append(draw(odds[t % len(odds)][states[-1]]))
        states.append(draw(kernel[states[-1], actions[-1]]))
    return list(zip(np.transpose(states), np.transpose(actions), strict=True))


def softmax_fit(seed, horizon=None, count=60, **options):
    """The fit to a noisy expert on a random system, and the true weights at unit norm."""
    rng = np.random.default_rng(seed)
    kernel, features = random_system(rng)
    truth = rng.normal(size=len(features))
    q = action_values(kernel, np.tensordot(truth, features, 1), 0.9, True, horizon)
    shown = episodes(kernel, special.softmax(-q, axis=2), count, horizon or 30, rng)
    learner = ioc.CostLearner(
        demonstrations=shown,
        model=ioc.Model.from_table(kernel, horizon=horizon),
        **{"features": {f"f{i}": each for i, each in enumerate(features)}, "discount": 0.9}
        | options,
    )
    return learner.train(), truth / np.linalg.norm(truth)


def tables_of(env):
    """A toy-text environment's kernel, in which endings lead nowhere, and its mean rewards."""
    base = env.unwrapped
    shape = base.observation_space.n, base.action_space.n
    kernel, rewards = np.zeros((*shape, shape[0])), np.zeros(shape)
    for state, action in np.ndindex(shape):
        for odds, following, reward, ends in base.P[state][action]:
            kernel[state, action, following] += odds * (not ends)
            rewards[state, action] += odds * reward
    return kernel, rewards


def best_actions(env, discount=0.99):
    kernel, rewards = tables_of(env)
    return action_values(kernel, -rewards, discount)[0].round(9).argmin(axis=1)


def expected_return(env, actions):
    (kernel, rewards), rows = tables_of(env), np.arange(len(actions))
    values = np.zeros(len(actions))
    for _ in range(env.spec.max_episode_steps):
        values = rewards[rows, actions] + kernel[rows, actions] @ values
    return env.unwrapped.initial_state_distrib @ values


def played(env, act, count, seed=0, lapses=0.0):
    """Episodes of (observations, actions), and their mean return."""
    rng, shown, total = np.random.default_rng(seed), [], 0
    for episode in range(count):
        seen, done, over = [env.reset(seed=1000 * seed + episode)[0]], [], False
        while not over:
            done.append(
                rng.integers(env.action_space.n) if rng.random() < lapses else act(seen[-1])
            )
            observation, reward, *ends, _ = env.step(done[-1])
            seen.append(observation)
            total, over = total + reward, any(ends)
        shown.append((np.array(seen), np.array(done)))
    return shown, total / count


def balancing(observation):
    """An expert for CartPole."""
    return int(observation @ [0.1, 0.3, 3, 1] > 0)


def rocking(observation):
    """An expert for MountainCar."""
    return 2 * int(observation[1] > 0)
