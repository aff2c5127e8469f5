"""Inverse reinforcement learning with known dynamics."""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING, Any

import gymnasium

if TYPE_CHECKING:
    from ioc_gym.control.simulation import demonstrate as demonstrate
    from ioc_gym.data.calibration import calibrate as calibrate
    from ioc_gym.data.demonstrations import Demonstrations as Demonstrations
    from ioc_gym.data.loading import load_demonstrations as load_demonstrations
    from ioc_gym.data.side_by_side import check_model as check_model
    from ioc_gym.errors import InputError as InputError
    from ioc_gym.estimators.fit import Fit as Fit
    from ioc_gym.models.cost_file import load_cost as load_cost
    from ioc_gym.models.registry import model_of as model_of
    from ioc_gym.models.registry import register_model as register_model
    from ioc_gym.problem.cost import Cost as Cost
    from ioc_gym.problem.env import ModelEnv as ModelEnv
    from ioc_gym.problem.model import Model as Model
    from ioc_gym.rl.learner import CostLearner as CostLearner
    from ioc_gym.rl.network import NetworkPolicy as NetworkPolicy
    from ioc_gym.rl.policies import MPC as MPC
    from ioc_gym.rl.policies import load_policy as load_policy
    from ioc_gym.rl.rewards import LearnedReward as LearnedReward
    from ioc_gym.rl.vector import vec_env as vec_env

__version__ = "0.4.0"

# Each name is imported when first used, since SciPy takes a moment and torch takes seconds.
_MODULES = {
    "MPC": "rl.policies",
    "Cost": "problem.cost",
    "CostLearner": "rl.learner",
    "Demonstrations": "data.demonstrations",
    "Fit": "estimators.fit",
    "InputError": "errors",
    "LearnedReward": "rl.rewards",
    "Model": "problem.model",
    "ModelEnv": "problem.env",
    "NetworkPolicy": "rl.network",
    "calibrate": "data.calibration",
    "check_model": "data.side_by_side",
    "demonstrate": "control.simulation",
    "load_cost": "models.cost_file",
    "load_demonstrations": "data.loading",
    "load_policy": "rl.policies",
    "model_of": "models.registry",
    "register_model": "models.registry",
    "vec_env": "rl.vector",
}
__all__ = list(_MODULES)

_ENVIRONMENTS = {
    "LQR": "lqr",
    "Temperature": "temperature",
    "InvertedPendulum": "inverted_pendulum",
    "CartPole": "cart_pole",
    "PlanarQuadrotor": "planar_quadrotor",
    "PeakShaving": "everyday.peak_shaving",
    "Reactor": "everyday.reactor",
    "Lane": "everyday.lane",
    "Depot": "everyday.depot",
    "Glucose": "everyday.glucose",
    "Fishery": "everyday.fishery",
    "Escort": "everyday.escort",
    "Ferry": "everyday.ferry",
    "Irrigation": "everyday.irrigation",
    "Crane": "everyday.crane",
    "ColdStore": "everyday.cold_store",
    "Reservoir": "everyday.reservoir",
}

for _name, _module in _ENVIRONMENTS.items():
    gymnasium.register(
        f"ioc_gym/{_name}-v0", f"ioc_gym_envs.{_module}:{_name}Env", max_episode_steps=200
    )

if "imitation" in sys.modules:  # Its `load_reward` is to know our cost files.
    importlib.import_module("ioc_gym.rl")


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
