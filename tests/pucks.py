"""Environments of a user's own: a MuJoCo puck with switchable quirks, and a gusty glider."""

import tempfile
from pathlib import Path

import gymnasium as gym
import mujoco
import numpy as np
from gymnasium.envs.mujoco import MujocoEnv

from systems import box

XML = """<mujoco><option timestep="0.01" gravity="0 0 0"/><worldbody>
<body><joint name="east" type="slide" axis="1 0 0" damping="1" stiffness="1"/>
<joint name="north" type="slide" axis="0 1 0" damping="2" stiffness="1"/><geom size=".1" mass="1"/>
</body><body mocap="true"><geom size=".02" contype="0" conaffinity="0"/></body></worldbody>
<actuator><motor joint="east" ctrlrange="-1 1" gear="4"/>
<motor joint="north" ctrlrange="-1 1" gear="4"/></actuator></mujoco>"""
# A fast model can have the first kind. The second kind needs copies of the environment.
SIMPLE = ("scaled", "clipped", "repeated", "windy", "other_units", "walled", "logged", "in_a_dict")
HARD = ("servo", "lagging", "gusty", "goal", "noisy", "counted", "tiring", "reweighed", "late_wind")


class Puck(MujocoEnv):
    def __init__(self, quirks=(), size=0.5):
        self.quirks, self.size, self.log = set(quirks), size, []
        self.metadata = MujocoEnv.metadata | {"render_modes": ["human", "rgb_array", "depth_array"]}
        width = 4 + 2 * ("goal" in quirks)
        space = box(width)
        if "in_a_dict" in quirks:
            space = gym.spaces.Dict({"place": box(2), "rest": box(width - 2)})
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "puck.xml")).write_text(XML)
            super().__init__(str(path), 2, space)

    def reset_model(self):
        self.age, self.last = 0, np.zeros(2)
        if "goal" in self.quirks:
            self.data.mocap_pos[0, :2] = self.np_random.uniform(-1, 1, 2)
        if "reweighed" in self.quirks:
            self.model.actuator_gear[:, 0] = self.np_random.uniform(3, 5)
        self.set_state(self.np_random.uniform(-0.5, 0.5, 2), np.zeros(2))
        return self.observe()

    def observe(self):
        has, seen = self.quirks.__contains__, self.state_vector()
        if has("other_units"):
            seen = seen * [3, -1, self.size, self.size] + 1
        if has("noisy"):
            seen = seen + 0.01 * self.np_random.normal(size=4)
        if has("goal"):
            seen = np.r_[seen, self.data.mocap_pos[0, :2]]
        return {"place": seen[:2], "rest": seen[2:]} if has("in_a_dict") else seen

    def step(self, action):
        has, self.age = self.quirks.__contains__, self.age + 1
        if has("logged"):
            self.log.append(action)
        action = np.clip(action, -self.size, 1) if has("clipped") else action
        action = (
            action * (self.size if has("scaled") else 1) * (0.99**self.age if has("tiring") else 1)
        )
        if has("lagging"):
            action, self.last = self.last, action
        wind = self.size * (has("windy") + (has("late_wind") and self.age > 150))
        self.data.qfrc_applied[0] = wind + has("gusty") * self.np_random.normal()
        for _ in range(3 if has("repeated") else 1):
            if has("servo"):
                self.data.ctrl[:] = action - self.data.qpos
                mujoco.mj_step(self.model, self.data)
            else:
                self.do_simulation(ctrl=action, n_frames=self.frame_skip)
        ended = (has("walled") and self.data.qpos[0] > 3.5) or (has("counted") and self.age >= 60)
        return self.observe(), 0.0, bool(ended), False, {}


class Glider(gym.Env):
    """It is to touch down gently in gusts. Its height and speed are in attributes of their own."""

    observation_space, action_space = box(2), box(1, 1)

    def __init__(self, thrust=0.2):
        self.thrust = thrust

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.height, self.speed = self.np_random.uniform(2, 3), 0.0
        return np.array([self.height, self.speed]), {}

    def step(self, action):
        self.speed += (
            self.thrust * action[0] - 0.1 * (1 + self.speed) + 0.01 * self.np_random.normal()
        )
        self.height += 0.1 * self.speed
        return np.array([self.height, self.speed]), Unreadable(), bool(self.height < 0), False, {}


class Unreadable:
    """A reward that no arithmetic can use."""


def pilot(seen):
    return np.clip(0.35 + 2 * (-0.2 - 0.4 * min(seen[0], 1.5) - seen[1:]), -1, 1)


def flown(policy, count, env=None):
    """Episodes of at most 200 steps, as (observations, actions)."""
    env, episodes = env or Glider(), []
    for seed in range(count):
        seen, done, ended = [env.reset(seed=seed)[0]], [], False
        while not ended and len(done) < 200:
            done.append(policy(seen[-1]))
            observation, _, ended, _, _ = env.step(done[-1])
            seen.append(observation)
        episodes.append((np.array(seen), np.array(done)))
    return episodes


class GoalPuck(Puck):
    """A puck without springs, whose goal each reset moves to within `reach`."""

    def __init__(self, reach=0.5):
        super().__init__(["goal"])
        self.reach, self.frame_skip, self.model.jnt_stiffness[:] = reach, 5, 0

    def reset_model(self):
        super().reset_model()
        self.data.mocap_pos[0, :2] *= self.reach
        return self.observe()
