"""An ordinary Gymnasium environment, and a grower's logs. Nothing here knows of ioc-gym."""

import gymnasium as gym
import numpy as np

HOURS = 96


class Greenhouse(gym.Env):
    """It observes the air's temperature, the one outside and the one wanted. It has no reward."""

    observation_space = gym.spaces.Box(-np.inf, np.inf, (3,), np.float64)
    action_space = gym.spaces.Box(0, 1, (1,), np.float64)

    def __init__(self, leak=0.1):
        self.leak = leak

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state, self.hour = self.np_random.uniform([12, 2, 16], [24, 12, 22]), 0
        return self.state, {}

    def step(self, action):
        (air, outside, wanted), chance = self.state, self.np_random
        air += self.leak * (outside - air) + 4 * np.clip(action[0], 0, 1)
        outside += 0.05 * (7 - outside) + chance.normal(0, 0.8)
        wanted = chance.uniform(16, 22) if chance.random() < 0.05 else wanted
        self.state, self.hour = np.array([air, outside, wanted]), self.hour + 1
        return self.state, 0.0, False, self.hour == HOURS, {}


def grower(observation):
    """A rule of thumb: make up for the usual loss, and for part of the shortfall."""
    air, outside, wanted = observation
    return np.clip([0.025 * (wanted - outside) + 0.08 * (wanted - air)], 0, 1)


def episode(env, act, seed):
    """What was seen, and what was done."""
    seen, done = [env.reset(seed=seed)[0]], []
    for _ in range(HOURS):
        done.append(act(seen[-1]))
        seen.append(env.step(done[-1])[0])
    return np.array(seen), np.array(done)


def logs(count=20):
    return [episode(Greenhouse(), grower, seed) for seed in range(count)]
