"""A cost as imitation's `RewardNet`, which behaves the same where imitation is absent."""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnvWrapper

from ioc_gym._runtime import Array, PathLike
from ioc_gym.cost_file import load_cost
from ioc_gym.data.container.observations import map_observations
from ioc_gym.memory import refuse_memory
from ioc_gym.rl import HAS_IMITATION
from ioc_gym.rl.rewards import Reward
from ioc_gym.wrappers import check_spaces, refuse_altering_wrappers

if TYPE_CHECKING or not HAS_IMITATION:

    class RewardNet(torch.nn.Module):
        device, dtype = torch.device("cpu"), torch.float32

        def __init__(self, observation_space: Any, action_space: Any) -> None:
            super().__init__()
            self.observation_space, self.action_space = observation_space, action_space

else:
    from imitation.rewards.reward_nets import RewardNet


class CostRewardNet(RewardNet):
    """`(state, action, next_state, done) -> (batch,)`, on arrays or tensors. It has no gradient."""

    def __init__(self, reward: Reward) -> None:
        model = reward.cost.model
        remedy = "Use ioc_gym.LearnedReward or learner.train_policy, which remember it."
        refuse_memory(model, "a reward function", remedy)
        super().__init__(model.observation_space, model.action_space)
        self.cost, self._reward, self._trusted_caller = reward.cost, reward, 0

    def forward(self, state: Any, action: Any, next_state: Any, done: Any) -> Any:
        """Tensors give a tensor, and arrays an array."""
        method = self.predict_th if torch.is_tensor(action) else self.predict
        return method(state, action, next_state, done)

    def predict(self, state: Any, action: Any, next_state: Any, done: Any) -> Array:
        self._check_calling_wrapper()
        arrays = (map_observations(_as_array, part) for part in (state, action, next_state))
        return self._reward(*arrays).astype(np.float32)

    def predict_processed(
        self, state: Any, action: Any, next_state: Any, done: Any, **_: Any
    ) -> Array:
        return self.predict(state, action, next_state, done)

    def predict_th(self, state: Any, action: Any, next_state: Any, done: Any) -> torch.Tensor:
        return torch.as_tensor(self.predict(state, action, next_state, done))

    def save(self, path: PathLike) -> None:
        """Save the cost, without shaping, for `load_reward("ioc_gym", path, venv)`."""
        self.cost.save(path)

    def _check_calling_wrapper(self) -> None:
        """A reward function is never shown its environment, and under `VecNormalize` it would
        silently misread every observation. So find the wrapper that is calling, and look inside."""
        frame = inspect.currentframe()
        while frame is not None and frame.f_code.co_name != "step_wait":
            frame = frame.f_back
        caller = None if frame is None else frame.f_locals.get("self")
        if isinstance(caller, VecEnvWrapper) and id(caller) != self._trusted_caller:
            refuse_altering_wrappers(caller.venv)
            self._trusted_caller = id(caller)


def load_reward(path: PathLike, venv: Any, **keywords: Any) -> Any:
    """The loader behind imitation's `load_reward("ioc_gym", ...)`; keywords go to `load_cost`."""
    cost = load_cost(path, **keywords)
    refuse_altering_wrappers(venv)
    check_spaces(venv, cost.model)
    return CostRewardNet(Reward(cost)).predict


def _as_array(values: Any) -> Array:
    return values.detach().cpu().numpy() if torch.is_tensor(values) else np.asarray(values)
