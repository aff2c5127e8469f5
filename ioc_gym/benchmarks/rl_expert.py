"""Train Stable-Baselines3's PPO on a true cost, with many copies of the model stepped at once."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv

from ioc_gym._runtime import TINY, Array
from ioc_gym.benchmarks.tasks import Sizes
from ioc_gym.control.controllers.task import Controller
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.trajectory import Trajectory

COPIES = 64
STEPS_FOR_ONE_OF_SAC = 10  # `Sizes.rl_steps` counts SAC's, which take far longer.
REACH = 20  # spreads of the optimal states or actions, at which the agent's are cut off


class Scaled(VecEnv):
    """States, actions and rewards of about unit size, as anyone who trains an agent would want."""

    def __init__(self, cost: Cost, optimal: Trajectory, rng: np.random.Generator) -> None:
        self._cost, self._model, self._rng = cost, cost.model, rng
        self._starts, self._length = optimal.states[0], len(optimal.actions)
        self._usual = abs(optimal.costs(cost).mean()) + TINY
        self._seen, self._done = (
            (values.mean(axis=(0, 1)), values.std(axis=(0, 1)) + TINY)
            for values in (optimal.path, optimal.actions)
        )
        sizes = self.observe(self._starts).shape[1], cost.model.n_actions
        super().__init__(COPIES, *(spaces.Box(-REACH, REACH, (size,)) for size in sizes))

    def observe(self, states: Array) -> Array:
        periodic, model = list(self._model.periodic), self._model
        turns = 2 * np.pi * states[:, periodic] / (model.state_high - model.state_low)[periodic]
        others = np.delete((states - self._seen[0]) / self._seen[1], periodic, axis=1)
        return np.hstack([others.clip(-REACH, REACH), np.cos(turns), np.sin(turns)], dtype="f4")

    def applied(self, actions: Array) -> Array:
        actions = self._done[0] + self._done[1] * actions
        return actions.clip(self._model.action_low, self._model.action_high)

    def reset(self) -> Array:
        self._states, self._time = self._rng.choice(self._starts, COPIES), 0
        return self.observe(self._states)

    def step_async(self, actions: Array) -> None:
        self._actions = self.applied(actions)

    def step_wait(self) -> Any:
        running = ~self._model.is_terminal(self._states)
        rewards = -running.astype(float) * self._cost(self._states, self._actions) / self._usual
        following = self._model.sample(self._states, self._actions, self._rng)
        mean, spread = self._seen
        following = following.clip(mean - REACH * spread, mean + REACH * spread)
        self._states = np.where(running[:, None], following, self._states)
        self._time += 1
        over, seen = self._time == self._length, self.observe(self._states)
        infos = [{"TimeLimit.truncated": over, "terminal_observation": each} for each in seen]
        return self.reset() if over else seen, np.arcsinh(rewards), np.full(COPIES, over), infos

    def get_attr(self, *_: Any, **__: Any) -> list[Any]:
        """There are no environments behind it, so this and the next have nothing to tell."""
        return [None] * COPIES

    set_attr = env_method = env_is_wrapped = close = get_attr  # type: ignore[assignment]


def trained_by_ppo(
    cost: Cost, optimal: Trajectory, sizes: Sizes, rng: np.random.Generator
) -> Controller:
    venv = Scaled(cost, optimal, rng)
    agent = PPO(
        "MlpPolicy", venv, n_steps=sizes.steps, batch_size=COPIES * sizes.steps // 4, n_epochs=6,
        learning_rate=lambda left: 3e-3 * left, gamma=min(cost.discount, 0.97), device="cpu",
        policy_kwargs={"net_arch": [32, 32], "log_std_init": -0.5}, seed=int(rng.integers(2**31)),
    )  # fmt: skip
    agent.set_logger(Logger(None, []))  # Its own would make a folder.
    agent.learn(STEPS_FOR_ONE_OF_SAC * sizes.rl_steps)
    return lambda states: venv.applied(agent.predict(venv.observe(states), deterministic=True)[0])
