"""The judge of a reward: Stable-Baselines3's own PPO, from nothing, on `vec_env`."""

from __future__ import annotations

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.random import Generator
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize

from ioc_gym._runtime import Array, one_blas_thread
from ioc_gym.benchmarks.coding import within_reach
from ioc_gym.benchmarks.products import Actor, RewardFn
from ioc_gym.data.records.observations import stack_observations, take_rows
from ioc_gym.models.envs.flat import flat_view
from ioc_gym.models.registry import model_of
from ioc_gym.models.robots.simulator import quiet_if_loaded
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.spaces import as_members, is_discrete
from ioc_gym.rl.default_agent import ACTIVATION
from ioc_gym.rl.network import one_torch_thread
from ioc_gym.rl.rewards import Reward
from ioc_gym.rl.vector import lengthening, paying

UPDATES, BATCHES = 200, 4  # in all, as far as the next two ranges allow; and in an update
COPIES, STEPS = (8, 64), (16, 64)  # the latter of each copy, in an update
REAL_COPIES = 32  # the most; they step one by one, and so gain nothing by their number
FORESIGHT = 100  # steps, unless an episode is shorter
RATE, LAST_SHARE = 1.5e-3, 0.1  # the first learning rate, and the share that is left in the end
SETTINGS: dict[str, Any] = {
    "learning_rate": lambda left: RATE * (LAST_SHARE + (1 - LAST_SHARE) * left),
    "n_epochs": 4,
    "max_grad_norm": 1,
    "policy_kwargs": {"log_std_init": -0.7, "activation_fn": ACTIVATION},
    "device": "cpu",
}
CURIOSITY = 0.01  # the weight of a discrete action's entropy


class Schedule(NamedTuple):
    """So many `steps`, in episodes of at most `length`, with actions about as large as `shown`."""

    steps: int
    length: int
    shown: Array


def discount_for(length: int) -> float:
    """An agent's discount in episodes of so many steps."""
    return 1 - 1 / min(FORESIGHT, length)


def fresh_agent(env: Any, reward: Cost | RewardFn | None, plan: Schedule, rng: Generator) -> Actor:
    """Train an agent, and return its deterministic policy. No `reward` means the environment's."""
    seed, view = int(rng.integers(2**31)), flat_view(env.observation_space, env.action_space)
    model, discount = model_of(env), discount_for(plan.length)
    most_copies = REAL_COPIES if model.traits.copies else COPIES[1]
    copies = int(np.clip(plan.steps // (UPDATES * STEPS[0]), COPIES[0], most_copies))
    steps = int(np.clip(plan.steps // (UPDATES * copies), *STEPS))
    limited = gym.wrappers.TimeLimit(env, plan.length)
    cut = lengthening(model, plan.steps, seed)
    if reward is None or isinstance(reward, Cost):
        venv = paying(limited, None if reward is None else Reward(reward), copies, seed, model, cut)
    else:
        nothing = Reward(Cost(model, {"nothing": "0"}, [0], discount))
        venv = Repaid(paying(limited, nothing, copies, seed, model, cut), reward, env)
    reaching = Reaching(venv, view.actions.outward(plan.shown))
    venv = normal = _normalised(reaching, discount)
    policy = "MultiInputPolicy" if isinstance(venv.observation_space, spaces.Dict) else "MlpPolicy"
    options: Any = SETTINGS | {"n_steps": steps, "batch_size": copies * steps // BATCHES}
    curiosity = CURIOSITY * is_discrete(env.action_space)
    agent = PPO(policy, venv, gamma=discount, ent_coef=curiosity, seed=seed, **options)
    with one_torch_thread(), one_blas_thread(), quiet_if_loaded(), np.errstate(all="ignore"):
        agent.learn(plan.steps)
    venv.close()

    def act(observations: Any) -> Array:
        inputs = normal.normalize_obs(view.observations.outward(observations))
        actions = reaching.widened(agent.predict(inputs, deterministic=True)[0])
        return as_members(env.action_space, view.actions.inward(actions.reshape(len(actions), -1)))

    return act


def _normalised(venv: VecEnv, discount: float) -> VecNormalize:
    """Labels are left alone."""
    space, keys = venv.observation_space, None
    if isinstance(space, spaces.Dict):
        keys = [key for key, part in space.items() if not is_discrete(part)]
    scaled = bool(keys) or isinstance(space, spaces.Box)
    return VecNormalize(venv, norm_obs=scaled, norm_obs_keys=keys, gamma=discount)


class Reaching(VecEnvWrapper):
    """Continuous actions from -1 to 1 span those that are within reach of the `shown` ones."""

    def __init__(self, venv: VecEnv, shown: Array) -> None:
        space, self._middle, self._reach = venv.action_space, np.zeros(1, int), np.ones(1, int)
        if isinstance(space, spaces.Box):
            near = within_reach(space, np.reshape(shown, (-1, *space.shape)))
            self._middle, self._reach = (near.high + near.low) / 2, (near.high - near.low) / 2
            space = spaces.Box(-1, 1, space.shape)
        super().__init__(venv, action_space=space)

    def widened(self, actions: Array) -> Array:
        return self._middle + self._reach * actions

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: Array) -> None:
        self.venv.step_async(self.widened(actions))

    def step_wait(self) -> Any:
        return self.venv.step_wait()


class Repaid(VecEnvWrapper):
    """Its rewards are those of `pay`, which sees the spaces of the `env` that was copied."""

    def __init__(self, venv: VecEnv, pay: RewardFn, env: Any) -> None:
        super().__init__(venv)
        self._pay, self._own_space = pay, env.action_space
        self._view = flat_view(env.observation_space, env.action_space)

    def reset(self) -> Any:
        self._seen = self.venv.reset()
        return self._seen

    def step_async(self, actions: Array) -> None:
        rows = self._view.actions.inward(actions.reshape(self.num_envs, -1))
        self._actions = as_members(self._own_space, rows)
        self.venv.step_async(actions)

    def step_wait(self) -> Any:
        seen, _, over, infos = self.venv.step_wait()
        last = [infos[i].get("terminal_observation", take_rows(seen, i)) for i in range(len(over))]
        cut = np.array([info.get("TimeLimit.truncated", False) for info in infos])
        before, after = map(self._view.observations.inward, (self._seen, stack_observations(last)))
        self._seen = seen
        return seen, self._pay(before, self._actions, after, over & ~cut), over, infos
