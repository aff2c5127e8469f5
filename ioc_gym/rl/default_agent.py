"""The agent that `train_policy` trains if it is given none: SB3's PPO, in the expert's units."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.wrappers import TimeLimit
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy, BaseModel
from stable_baselines3.common.torch_layers import CombinedExtractor, FlattenExtractor
from stable_baselines3.common.vec_env import VecNormalize

from ioc_gym._runtime import Array
from ioc_gym._runtime.budget import announce
from ioc_gym.control.bellman import Value
from ioc_gym.control.controllers.task import ControlTask
from ioc_gym.control.sampling.agent import FARTHEST_SIGHT
from ioc_gym.control.sampling.scale import Scale
from ioc_gym.models.envs.flat import flat_observation, flat_view, own_action
from ioc_gym.models.envs.layers import first_copy
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.env import ModelEnv
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import Model, outer_spaces
from ioc_gym.problem.spaces import as_typed
from ioc_gym.problem.views import View
from ioc_gym.rl.network import fixed_rows, one_torch_thread
from ioc_gym.rl.rewards import Reward
from ioc_gym.rl.vector import TIME_LIMIT, lengthening, paying

COPIES = 128
SETTINGS: dict[str, Any] = {"n_steps": 16, "batch_size": 512, "n_epochs": 4, "gae_lambda": 0.9}
# SB3's tanh saturates for good where an unstable plant runs away, and with ReLU a walker falls.
ACTIVATION = torch.nn.ELU
RATE = 1e-3  # Adam's
SPREADS = 4  # of the expert's actions, within which the agent explores
FIRST_NOISE = 0.5  # of that reach
LEARNING_SECONDS = 4e-5  # of torch's work on a step


class ScaledPolicy(ActorCriticPolicy):
    """Its networks work in spreads, and it predicts in the environment's own spaces, so that the
    agent needs no wrapper."""

    def __init__(self, observation_space: Any, *given: Any, flat: View, **keywords: Any) -> None:
        is_dict = isinstance(observation_space, spaces.Dict)
        keywords["features_extractor_class"] = CombinedExtractor if is_dict else FlattenExtractor
        super().__init__(observation_space, *given, **keywords)
        # The scale and the shift of the inputs and of the outputs.
        self.flat, self.inputs = flat, fixed_rows(self.features_dim, 1, 0)
        self.outputs = fixed_rows(len(self.action_net.state_dict()["bias"]), 1, 0)
        self.features_extractor.register_forward_hook(self._scaled_inputs)
        self.action_net.register_forward_hook(self._scaled_outputs)

    def predict(self, observation: Any, *given: Any, **keywords: Any) -> tuple[Any, Any]:
        """A batch is what `vec_env` gives, and gets the actions that it takes."""
        shape = self.observation_space.shape
        if isinstance(observation, tuple | dict) or np.shape(observation)[-1:] != shape:
            observation = flat_observation(self.flat, observation)
        action, state = super().predict(observation, *given, **keywords)
        is_single = action.shape == self.action_space.shape
        return own_action(self.flat, action) if is_single else action, state

    def scale_to(self, model: Model, states: Array, actions: Array | None) -> None:
        """Set the fixed layers of a new policy, and its noise, from the expert's steps."""
        view = model.view + self.flat
        if not isinstance(self.observation_space, spaces.Discrete):  # SB3 makes those one-hot.
            outer = view.observations.outward(model.to_observation(states))
            seen = self.obs_to_tensor(as_typed(self.observation_space, outer))[0]
            squashed = BaseModel.extract_features(self, seen, self.features_extractor)
            features = torch.sinh(squashed).numpy()
            spread = np.where(np.ptp(features, axis=0) > 0, features.std(axis=0), 1)
            self.inputs[:] = torch.tensor(np.array([1 / spread, -features.mean(axis=0) / spread]))
        if isinstance(self.action_space, spaces.Box) and actions is not None:
            # Noise across the whole of the bounds would drown an expert's fine work.
            scale = Scale.around(model, states, actions, hidden=[])
            usual = scale.action_mean + np.c_[[-SPREADS, SPREADS]] * scale.action_spread
            ends = view.actions.outward(model.actions.nearest(usual))
            reach = np.ptp(ends, axis=0).ravel() / 2
            self.outputs[:] = torch.tensor(np.array([reach, ends.mean(axis=0).ravel()]))
            self.log_std.data[:] = torch.as_tensor(np.log(FIRST_NOISE * reach))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"flat": self.flat}

    def _scaled_inputs(self, _: Any, __: Any, features: torch.Tensor) -> torch.Tensor:
        return torch.asinh(self.inputs[0] * features + self.inputs[1])

    def _scaled_outputs(self, _: Any, __: Any, outputs: torch.Tensor) -> torch.Tensor:
        return self.outputs[0] * outputs + self.outputs[1]


def trained_ppo(
    agent: Any, venv: Any, task: ControlTask, reward: Reward, steps: int, seed: int, **options: Any
) -> PPO:
    """This agent, or else a new one, after `learn` with these `options`.

    Without a `venv`, episodes start where the expert was.
    """
    model, discount = plain_of(task.cost.model), min(task.cost.discount, FARTHEST_SIGHT)
    if venv is None:
        states = task.states[:, : model.n_states]
        simulated = ModelEnv(model, task.cost, start=lambda draws: draws.choice(states))
        venv = TimeLimit(simulated, TIME_LIMIT)
    cut = lengthening(model, steps, seed) if agent is None else None
    reward = Reward(reward.cost.with_model(model), reward.potential or _level(reward.cost, task))
    env = paying(first_copy(venv), reward, COPIES, seed, cut)
    # Only the rewards are normalised, since a trained agent does not need those.
    env = VecNormalize(env, norm_obs=False, gamma=discount)
    if agent is None:
        policy = {"flat": flat_view(*outer_spaces(model)), "activation_fn": ACTIVATION}
        settings: dict[str, Any] = SETTINGS | {"policy_kwargs": policy}
        agent = PPO(ScaledPolicy, env, RATE, gamma=discount, seed=seed, device="cpu", **settings)
        agent.policy.scale_to(model, task.states[:, : model.n_states], task.actions)
    agent.set_env(env)
    announce("Training", steps * (model.traits.step_seconds + LEARNING_SECONDS))
    with one_torch_thread():
        return agent.learn(steps, **options)


def _level(cost: Cost, task: ControlTask) -> Value | None:
    """The expert's mean value, as a constant potential.

    Without that shaping, the critic's error in a large level would hide the rest.
    """
    if task.actions is None or cost.discount > FARTHEST_SIGHT:
        return None
    level = cost(task.states, task.actions).mean() / (1 - cost.discount)
    return lambda states: np.full(states.shape[:-1], level)
