"""Inverse reinforcement learning with known dynamics."""

from __future__ import annotations

import importlib
import re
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

__version__ = "0.3.0"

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


def _register(package: str, *names: str) -> None:
    """Each environment is in the module that has its name in snake case."""
    for name in names:
        module = re.sub("(?<=[a-z])(?=[A-Z])", "_", name).lower()
        entry_point = f"{package}.{module}:{name}Env"
        gymnasium.register(f"ioc_gym/{name}-v0", entry_point, max_episode_steps=200)


_register("ioc_gym_envs", "LQR", "Temperature", "InvertedPendulum", "CartPole", "PlanarQuadrotor")
_register(
    "ioc_gym_envs.everyday",
    "PeakShaving", "Reactor", "Lane", "Depot", "Glucose", "Fishery",
    "Escort", "Ferry", "Irrigation", "Crane", "ColdStore", "Reservoir",
)  # fmt: skip

if "imitation" in sys.modules:  # Its `load_reward` is to know our cost files.
    importlib.import_module("ioc_gym.rl")


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
