"""Find episodes that disagree with the rest, such as those of a second expert."""

from __future__ import annotations

import numpy as np
from scipy import special

from ioc_gym._runtime import Array
from ioc_gym.estimators.evidence.regression import Regression
from ioc_gym.estimators.tolerances import EXACT

FEWEST_EPISODES, FEWEST_STEPS = 3, 3  # for a majority, and for a pattern within an episode
ODD = 2.5  # times the typical episode's error; episodes of one imperfect expert vary by about 2
FALSE_ALARMS = 1e-3  # the chance that noise alone makes any episode odd
ROUNDS = 8  # Trimming settles in three or four.


def odd_episodes(regression: Regression) -> Array:
    """The labels of episodes that are fitted far worse by the weights that suit the better half.

    This is least trimmed squares over episodes, on the regression's linear model. An episode must
    stand out both in its errors and in their share of its actions, since idle episodes have small
    errors under any weights, and under noise a large share.
    """
    samples, design = regression.response.samples, regression.design
    labels, episode, steps = np.unique(samples.episodes, return_inverse=True, return_counts=True)
    if len(labels) < FEWEST_EPISODES or np.median(steps) < FEWEST_STEPS:
        return labels[:0]

    def mean_squares(values: Array) -> Array:
        return np.bincount(episode, np.square(values).mean(axis=1)) / steps

    actions = (samples.actions - np.median(samples.actions, axis=0)) / regression.problem.spread
    activity, errors = mean_squares(actions) + EXACT**2, mean_squares(regression.remaining)
    for _ in range(ROUNDS):
        shares = errors / activity
        rows = (shares <= np.median(shares))[episode]
        targets = regression.residuals[rows].ravel()
        step = np.linalg.lstsq(design[rows].reshape(len(targets), -1), targets, rcond=None)[0]
        errors = mean_squares(regression.residuals - design @ step)
    freedom = steps * design.shape[1]
    by_chance = special.chdtri(freedom, FALSE_ALARMS / len(labels)) / special.chdtri(freedom, 1 / 2)
    limit = np.maximum(ODD**2, by_chance) * max(np.median(errors), EXACT**2)
    shares = errors / activity
    return labels[(errors > limit) & (shares > ODD**2 * np.median(shares))]
