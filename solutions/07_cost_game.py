import numpy as np
from scipy import optimize, special


def hinges(values, knots):
    offsets = values[..., None] - knots
    return np.maximum(np.concatenate([-offsets, offsets], axis=-1), 0)


def mean_features(step, plans, knots):
    speeds = [np.zeros(len(plans))]
    for pushes in plans.T:
        speeds.append(step(speeds[-1], pushes))
    return hinges(np.array(speeds[1:]), knots).mean(axis=0)


def referee(gaps, price):
    def loss(weights):
        return special.logsumexp(-gaps @ weights, b=1 / len(gaps)) + price * weights.sum() ** 2

    count = gaps.shape[1]
    return optimize.minimize(loss, np.ones(count), bounds=[(0, None)] * count, tol=1e-12).x


def game(expert, novice, candidates, rounds, price):
    rivals, answers = [novice], []
    for _ in range(rounds):
        answers.append(referee(np.array(rivals) - expert, price))
        rivals.append(candidates[np.argmin(candidates @ answers[-1])])
    return np.array(answers)
