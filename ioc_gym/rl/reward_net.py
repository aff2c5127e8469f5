"""A cost as imitation's `RewardNet`, which behaves the same where imitation is absent."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from ioc_gym._runtime import Array, PathLike
from ioc_gym.models.cost_file import load_cost
from ioc_gym.models.envs.effects import check_spaces, view_of
from ioc_gym.problem.memory import plain_of, refuse_memory
from ioc_gym.problem.model import outer_spaces, viewed
from ioc_gym.rl import HAS_IMITATION
from ioc_gym.rl.callers import Callers
from ioc_gym.rl.network import as_arrays
from ioc_gym.rl.rewards import Reward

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
        super().__init__(*outer_spaces(model))
        self.cost, self._reward, self._callers = reward.cost, reward, Callers(model)

    def forward(self, state: Any, action: Any, next_state: Any, done: Any) -> Any:
        """Tensors give a tensor, and arrays an array."""
        method = self.predict_th if torch.is_tensor(action) else self.predict
        return method(state, action, next_state, done)

    def predict(self, state: Any, action: Any, next_state: Any, done: Any, **_: Any) -> Array:
        step = self._callers.inward(*map(as_arrays, (state, action, next_state)))
        done = as_arrays(False if done is None else done)
        return self._reward(*step, done).astype(np.float32)

    predict_processed = predict

    def predict_th(self, state: Any, action: Any, next_state: Any, done: Any) -> torch.Tensor:
        return torch.as_tensor(self.predict(state, action, next_state, done))

    def save(self, path: PathLike) -> None:
        """Save the cost, without shaping, for `load_reward("ioc_gym", path, venv)`."""
        self.cost.save(path)


def load_reward(path: PathLike, venv: Any, **keywords: Any) -> Any:
    """The loader behind imitation's `load_reward("ioc_gym", ...)`; keywords go to `load_cost`."""
    cost, view = load_cost(path, **keywords), view_of(venv)
    check_spaces(venv, view, cost.model)
    return CostRewardNet(Reward(cost.with_model(viewed(plain_of(cost.model), view)))).predict
