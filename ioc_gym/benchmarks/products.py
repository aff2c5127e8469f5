"""Tell the policy and the reward in what a method returned, and give each one form."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.fit import Fit
from ioc_gym.problem.cost import Cost

Actor = Callable[[Any], Array]  # from a batch of observations to a batch of actions
# As in imitation: of batches of observations, actions, next observations and endings.
RewardFn = Callable[[Any, Array, Any, Array], Array]


def split(result: Any) -> tuple[Any, Any]:
    """The policy and the reward, of which either may be None. A `Fit` or a `Cost` is both."""
    if isinstance(result, Fit | Cost):
        return result, result
    if isinstance(result, tuple) and len(result) == 2:
        return result
    is_policy = hasattr(result, "predict") or _arguments(result) < 2
    is_reward = hasattr(result, "predict_processed") or not is_policy
    return (None, result) if is_reward else (result, None)


def acting(policy: Any) -> Actor:
    """From an SB3 policy or algorithm, or from a function."""
    if hasattr(policy, "predict"):
        return lambda observations: policy.predict(observations, deterministic=True)[0]
    if not callable(policy):
        raise TypeError(
            f"The method returned {policy!r}. Return a Fit, a Cost, an SB3 policy, a function "
            "from observations to actions, a reward, or a pair of a policy and a reward."
        )
    return policy


def rewarding(reward: Any) -> Cost | RewardFn:
    """From a `Fit`, a `Cost`, a `RewardNet`, or a function of a `RewardFn`'s first arguments."""
    if isinstance(reward, Fit | Cost):
        return reward if isinstance(reward, Cost) else reward.cost
    function = reward.predict if hasattr(reward, "predict_processed") else reward
    if not callable(function):
        raise TypeError(
            f"The method returned {reward!r} as its reward. Return a Cost, a RewardNet, or a "
            "function of (observations, actions, next_observations, done)."
        )
    count = _arguments(function) or 4
    return lambda *batch: np.asarray(function(*batch[:count]), float).reshape(len(batch[1]))


def _arguments(function: Any) -> int:
    """How many it must be given."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 0
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)
