"""The judge of a reward: Stable-Baselines3's own PPO, from nothing, on `vec_env`."""

from __future__ import annotations

from collections.abc import Callable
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
from ioc_gym.models.envs.flat import flat_view
from ioc_gym.models.registry import model_of
from ioc_gym.models.robots.simulator import quiet_if_loaded
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.spaces import as_members, is_discrete
from ioc_gym.rl.default_agent import ACTIVATION
from ioc_gym.rl.network import one_torch_thread
from ioc_gym.rl.rewards import Reward
from ioc_gym.rl.training import arrivals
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
    """So many `steps`, in episodes of at most `length`, with actions about as large as `shown`.

    An episode also starts again once its observations are `out_of_sight`.
    """

    steps: int
    length: int
    shown: Array
    out_of_sight: Callable[[Any], Array] | None = None


def discount_for(length: int) -> float:
    """An agent's discount in episodes of so many steps."""
    return 1 - 1 / min(FORESIGHT, length)


def fresh_agent(env: Any, reward: Cost | RewardFn | None, plan: Schedule, rng: Generator) -> Actor:
    """Train an agent, and return its deterministic policy. No `reward` means the environment's."""
    seed, model, discount = int(rng.integers(2**31)), model_of(env), discount_for(plan.length)
    most_copies = REAL_COPIES if model.traits.copies else COPIES[1]
    copies = int(np.clip(plan.steps // (UPDATES * STEPS[0]), COPIES[0], most_copies))
    steps = int(np.clip(plan.steps // (UPDATES * copies), *STEPS))
    limited, grown = gym.wrappers.TimeLimit(env, plan.length), lengthening(model, plan.steps, seed)

    def cut(ages: Array) -> Array:
        """A runaway would drown all else in the running spreads of observations and returns."""
        return grown(ages) | (plan.out_of_sight is not None and plan.out_of_sight(adapter.seen))

    if isinstance(reward, Cost | None):
        own, pay = None if reward is None else Reward(reward.with_model(model)), None
    else:  # Under a cost, even one of nothing, the model may step the copies.
        own, pay = Reward(Cost(model, {"nothing": "0"}, [0], discount)), reward
    adapter = Adapter(paying(limited, own, copies, seed, cut), env, plan.shown, pay)
    space, policy, keys = adapter.observation_space, "MlpPolicy", None
    if isinstance(space, spaces.Dict):
        policy, keys = "MultiInputPolicy", [key for key in space if not is_discrete(space[key])]
    scaled = not is_discrete(space)  # Labels are left alone, also in a dict.
    venv = VecNormalize(adapter, norm_obs=scaled, norm_obs_keys=keys, gamma=discount)
    options: Any = SETTINGS | {"n_steps": steps, "batch_size": copies * steps // BATCHES}
    curiosity = CURIOSITY * is_discrete(env.action_space)
    agent = PPO(policy, venv, gamma=discount, ent_coef=curiosity, seed=seed, **options)
    with one_torch_thread(), one_blas_thread(), quiet_if_loaded(), np.errstate(all="ignore"):
        agent.learn(plan.steps)
    venv.close()

    def act(observations: Any) -> Array:
        inputs = venv.normalize_obs(adapter.flat.observations.outward(observations))
        return adapter.own_actions(agent.predict(inputs, deterministic=True)[0])

    return act


class Adapter(VecEnvWrapper):
    """Stands between the agent and `venv`, which holds flattened copies of `env`.

    Continuous actions from -1 to 1 span those that are within reach of the `shown` ones. If there
    is a function `pay`, it gives the rewards, from steps in the spaces of `env`.
    """

    def __init__(self, venv: VecEnv, env: Any, shown: Array, pay: RewardFn | None) -> None:
        self.flat = flat_view(env.observation_space, env.action_space)
        self._env, self._pay = env, pay
        space, self._middle, self._reach = venv.action_space, np.zeros(1, int), np.ones(1, int)
        if isinstance(space, spaces.Box):
            near = within_reach(space, self.flat.actions.outward(shown).reshape(-1, *space.shape))
            self._middle, self._reach = (near.high + near.low) / 2, (near.high - near.low) / 2
            space = spaces.Box(-1, 1, space.shape)
        super().__init__(venv, action_space=space)

    def own_actions(self, actions: Array) -> Any:
        """A batch of the agent's actions, as members of the environment's own space."""
        rows = (self._middle + self._reach * actions).reshape(len(actions), -1)
        return as_members(self._env.action_space, self.flat.actions.inward(rows))

    @property
    def seen(self) -> Any:
        """The last observations, in the spaces of `env`."""
        return self.flat.observations.inward(self._seen)

    def reset(self) -> Any:
        self._seen = self.venv.reset()
        return self._seen

    def step_async(self, actions: Array) -> None:
        self._actions = actions
        self.venv.step_async(self._middle + self._reach * actions)

    def step_wait(self) -> Any:
        seen, rewards, over, infos = self.venv.step_wait()
        if self._pay is not None:
            following, ended = arrivals(seen, over, infos)
            after = self.flat.observations.inward(following)
            rewards = self._pay(self.seen, self.own_actions(self._actions), after, ended)
        self._seen = seen
        return seen, rewards, over, infos
