"""Tell the policy and the reward in what a method returned."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.estimators.fit import Fit
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model


class RewardBatch(NamedTuple):
    """A batch, as the environment shows it, and as imitation's rewards take it."""

    observations: Any
    actions: Array
    following: Any
    ended: Array


Payer = Callable[[RewardBatch], Array]  # the rewards


class Products(NamedTuple):
    """Either may be None. A `Fit` or a `Cost` is both."""

    policy: Any
    reward: Any

    @classmethod
    def of(cls, result: Any) -> Products:
        if isinstance(result, Fit | Cost):
            return cls(result, result)
        if isinstance(result, tuple) and len(result) == 2:
            return cls(*result)
        is_policy = hasattr(result, "predict") or _arguments(result) < 2
        is_reward = hasattr(result, "predict_processed") or not is_policy
        return cls(None, result) if is_reward else cls(result, None)


def cost_or_payer(reward: Any) -> Cost | Payer:
    """From a `Fit`, a `Cost`, imitation's `RewardNet`, or a function like its `RewardFn`."""
    if isinstance(reward, Fit | Cost):
        return reward if isinstance(reward, Cost) else reward.cost
    function = reward.predict if hasattr(reward, "predict_processed") else reward
    if not callable(function):
        raise TypeError(
            f"The method returned {reward!r} as its reward. Return a Cost, a RewardNet, or a "
            "function of (observations, actions, next_observations, done)."
        )
    count = _arguments(function) or 4
    return lambda steps: np.asarray(function(*steps[:count]), float).reshape(len(steps.actions))


def payer_of(cost: Cost, model: Model) -> Payer:
    """Each action is taken to repeat the one before."""
    from ioc_gym.rl.rewards import Reward

    reward, seen = Reward(cost), model.view.observations.inward

    def pay(steps: RewardBatch) -> Array:
        done = model.view.actions.inward(np.reshape(steps.actions, (len(steps.actions), -1)))
        return reward(seen(steps.observations), done, seen(steps.following), steps.ended, done)

    return pay


def _arguments(function: Any) -> int:
    """How many it must be given."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 0
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)
