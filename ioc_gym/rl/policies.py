"""Controllers as Stable-Baselines3 policies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy

from ioc_gym._runtime import Array
from ioc_gym.control.controllers.receding import RecedingHorizon
from ioc_gym.control.controllers.task import Controller
from ioc_gym.control.planner import HORIZON
from ioc_gym.cost import Cost
from ioc_gym.data.container.observations import map_observations
from ioc_gym.errors import InputError
from ioc_gym.model import Model


class ControllerPolicy(BasePolicy):
    """A deterministic policy without parameters, which maps observations to states and acts."""

    def __init__(self, model: Model, controller: Controller) -> None:
        if model.observation_space is None:
            raise InputError("A policy needs the model's observation_space. Pass it to Model.")
        super().__init__(model.observation_space, model.action_space)
        self.model, self.controller = model, controller

    def forward(self, observation: Any, deterministic: bool = True) -> torch.Tensor:
        return self._predict(observation, deterministic)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Array | None = None,
        deterministic: bool = False,
    ) -> tuple[Array, Any]:
        """As in SB3, without the round trip through torch."""
        if isinstance(observation, tuple) and isinstance(observation[-1], dict):
            raise InputError("predict got (observation, info) from reset(). Pass the observation.")
        batch, single = self._as_batch(observation)
        actions = self._act(batch)
        return actions[0] if single else actions, state

    def save(self, path: str) -> None:
        raise InputError(
            "This policy has no parameters: it is computed from its cost. Save that with "
            "cost.save(path), or train a network with reconstruct_policy()."
        )

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        arrays = map_observations(lambda tensor: tensor.detach().cpu().numpy(), observation)
        return torch.as_tensor(self._act(arrays))

    def _act(self, observations: Any) -> Array:
        states = self.model.to_state(observations)
        if not np.isfinite(states).all():
            raise InputError(
                "An observation is not finite, so it has no action. Reset the episode."
            )
        actions = np.clip(self.controller(states), self.model.action_low, self.model.action_high)
        return actions.astype(self.action_space.dtype)

    def _as_batch(self, observation: Any) -> tuple[Any, bool]:
        space, observation = self.observation_space, map_observations(np.asarray, observation)
        if isinstance(observation, Mapping) and isinstance(space, spaces.Dict):
            key = next(iter(space.spaces))
            shape, expected = observation[key].shape, space[key].shape
        else:
            shape, expected = np.shape(observation), space.shape
        if expected not in (shape, shape[1:]):
            raise InputError(f"The observation has shape {shape}. Pass {expected}, or a batch.")
        single = shape == expected
        return map_observations(lambda array: array[None] if single else array, observation), single


class MPC(ControllerPolicy):
    """Model predictive control: batched, warm-started and within the action bounds.

    It plans with the dynamics of `model`, which may have other parameters than the cost's own. It
    plans on the mean of the noise, ignores terminal states and finds local minima.
    """

    def __init__(self, model: Model, cost: Cost, horizon: int = HORIZON) -> None:
        if not isinstance(cost, Cost):
            raise TypeError(f"cost is a {type(cost).__name__}. Pass a Cost, such as fit.cost.")
        self.cost, self.horizon = cost.with_model(model), horizon
        super().__init__(model, RecedingHorizon(self.cost, horizon))
