"""A user's own environment, with no model, in whatever spaces it likes to show itself."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from systems import box

LENGTH = 40


class Stove(gym.Env):
    """The heat is to follow a dial that someone else turns. Too much of it ends the episode."""

    observation_space, action_space = box(2), box(1, 1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.heat, self.dial, self.age = self.np_random.uniform(-1, 1), 0, 0
        return self.observe(), {}

    def observe(self):
        return np.array([self.heat, self.dial], float)

    def step(self, action):
        self.heat += -0.3 * np.tanh(self.heat) + self.power(action) + self.np_random.normal(0, 0.02)
        if self.np_random.random() < 0.1:
            self.dial = int(self.np_random.integers(-1, 2))
        self.age += 1
        reward = -abs(self.heat - self.dial)
        return self.observe(), reward, bool(self.heat > 2), self.age == LENGTH, {}

    def power(self, action):
        return 0.8 * float(np.ravel(action)[0])

    def wanted(self):
        return np.clip((0.7 * (self.dial - self.heat) + 0.3 * np.tanh(self.heat)) / 0.8, -1, 1)

    def expert(self):
        return np.reshape(self.wanted(), self.action_space.shape)


class Paired(Stove):
    observation_space = spaces.Tuple([box(1), spaces.Discrete(3, start=-1)])

    def observe(self):
        return np.array([self.heat]), self.dial


class Nested(Stove):
    observation_space = spaces.Dict(
        note=spaces.Text(8),
        room=spaces.Dict(heat=spaces.Box(-9, 9, ()), wanted=spaces.Discrete(3, start=-1)),
    )

    def observe(self):
        return {"note": "warm", "room": {"heat": np.float32(self.heat), "wanted": self.dial}}


class Tabled(Stove):
    observation_space = spaces.Box(-9, 9, (2, 2), np.float64)
    action_space = spaces.Box(-1, 1, (1, 1), np.float64)

    def observe(self):
        return np.array([[self.heat, self.dial], [0, 1]], float)


class Switched(Stove):
    action_space = spaces.MultiBinary(2)

    def power(self, action):
        return 0.5 * (int(action[0]) - int(action[1]))

    def expert(self):
        return np.array([self.heat < self.dial - 0.2, self.heat > self.dial + 0.2], np.int8)


class Geared(Stove):
    """A label beside an amount."""

    action_space = spaces.Tuple([spaces.Discrete(2, start=1), box(1, 1)])

    def power(self, action):
        return 0.4 * action[0] * float(action[1][0])

    def expert(self):
        return 2, np.array([self.wanted()])


class Keyed(Switched):
    action_space = spaces.Dict(up=spaces.Discrete(2), down=spaces.Discrete(2, start=3))

    def power(self, action):
        return super().power([action["up"], action["down"] - 3])

    def expert(self):
        up, down = super().expert().tolist()
        return {"up": up, "down": down + 3}


class Signed(Switched):
    action_space = spaces.Discrete(3, start=-1)

    def power(self, action):
        assert self.action_space.contains(action)
        return 0.5 * int(action)

    def expert(self):
        return -int(np.diff(super().expert())[0])


class Counted(Stove):
    """Whole amounts."""

    action_space = spaces.Box(-20, 20, (1,), np.int64)

    def power(self, action):
        assert self.action_space.contains(action)
        return 0.04 * int(action[0])

    def expert(self):
        return np.array([round(20 * self.wanted())])


class Scalars(Stove):
    observation_space = spaces.Dict(heat=spaces.Box(-9, 9, ()), wanted=spaces.Box(-9, 9, ()))

    def observe(self):
        return {"heat": np.array(self.heat, "f4"), "wanted": np.array(self.dial, "f4")}


class Cubed(gym.ObservationWrapper):
    def observation(self, observation):
        return observation + 0.01 * observation**3


def played(env, policy=None, count=12, seed=0):
    """Episodes as the environment gives them, and their mean return."""
    episodes, total = [], 0
    for number in range(count):
        seen, done, over = [env.reset(seed=seed + number)[0]], [], False
        while not over:
            done.append(env.unwrapped.expert() if policy is None else policy(seen[-1]))
            assert policy is None or env.action_space.contains(done[-1])
            observation, reward, *ends, _ = env.step(done[-1])
            seen.append(observation)
            total, over = total + reward, any(ends)
        episodes.append((seen, done))
    return episodes, total / count
