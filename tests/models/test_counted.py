import gymnasium as gym
import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.errors import ModelWarning


class Unpublished(gym.Env):
    """FrozenLake, with its table out of sight."""

    def __init__(self, slippery):
        self._lake = gym.make("FrozenLake-v1", is_slippery=slippery).unwrapped
        self.observation_space = self._lake.observation_space
        self.action_space = self._lake.action_space

    def reset(self, *, seed=None, options=None):
        return self._lake.reset(seed=seed)

    def step(self, action):
        return self._lake.step(action)


def tables(slippery):
    envs = Unpublished(slippery), gym.make("FrozenLake-v1", is_slippery=slippery)
    return (ioc.model_of(env).traits.finite for env in envs)


def test_a_certain_table_is_found_exactly_and_without_a_warning():
    counted, true = tables(slippery=False)
    np.testing.assert_array_equal(counted.terminal, true.terminal)
    np.testing.assert_array_equal(counted.kernel.toarray(), true.kernel.toarray())
    np.testing.assert_array_equal(counted.start, true.start)


def test_a_table_of_chances_is_estimated_and_says_so():
    with pytest.warns(ModelWarning, match="estimated from"):
        counted, true = tables(slippery=True)
    np.testing.assert_array_equal(counted.terminal, true.terminal)
    np.testing.assert_allclose(counted.kernel.toarray(), true.kernel.toarray(), atol=0.1)
