"""One set of episodes for the readers' tests."""

import numpy as np

_RNG = np.random.default_rng(0)
LENGTHS = [5, 4, 6, 3, 5, 7, 3, 4, 6, 5, 3, 4]  # Over ten, so that names must sort as numbers.
EPISODES = [(_RNG.normal(size=(n + 1, 2)), _RNG.normal(size=(n, 1))) for n in LENGTHS]
OBSERVATIONS = np.concatenate([o[:-1] for o, _ in EPISODES])
ACTIONS = np.concatenate([a for _, a in EPISODES])
LABELS = np.repeat(np.arange(len(LENGTHS)), LENGTHS)
ENDS = np.r_[np.diff(LABELS) > 0, True]


def check(demos, episodes=12):
    steps = sum(LENGTHS[:episodes])
    np.testing.assert_array_equal(demos.observations, OBSERVATIONS[:steps])
    np.testing.assert_array_equal(demos.actions, ACTIONS[:steps])
    assert demos.episode_lengths.tolist() == LENGTHS[:episodes]
