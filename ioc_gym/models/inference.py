"""A model for an environment that has none of its own: a verified fast one, or else a black box."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import gymnasium as gym

from ioc_gym.errors import InputError, ModelWarning
from ioc_gym.models import plain_env
from ioc_gym.models.black_box import black_box_of
from ioc_gym.models.counted import counted
from ioc_gym.models.envs.endings import inward
from ioc_gym.models.envs.layers import time_limit
from ioc_gym.models.robots.dm_control import TaskProbe, is_task
from ioc_gym.models.robots.gymnasium_robot import MujocoEnvProbe, columns, is_robot
from ioc_gym.models.robots.simulator import quiet_if_loaded
from ioc_gym.models.tabular_env import has_table, published
from ioc_gym.models.verification import Guess, refutation
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import bounds_of

# From an environment and the user's keywords for `Model` to a model that is yet to be verified.
Source = Callable[[Any, Mapping[str, Any]], Guess]
BLACK_BOX_KEYWORDS = {"state_names", "action_names", "to_state", "to_observation"}


def source_for(env: Any) -> Source | None:
    """The way to see into an environment that is worth a try. Looking disturbs nothing."""
    if is_robot(type(env)):
        return MujocoEnvProbe.guess
    if is_task(env):
        return TaskProbe.guess
    return plain_env.guess if plain_env.has_state(env) else None


def inferred(
    whole: Any, limit: int | None, keywords: Mapping[str, Any], source: Source | None = None
) -> Model:
    """The best model of an environment in its own spaces, whose episodes last `limit` steps.

    `keywords` are the user's for `Model`. Those that a black box cannot honour rule one out.
    """
    env, must_be_fast = whole.unwrapped, keywords.keys() - BLACK_BOX_KEYWORDS
    if source is None and (table := published(env, keywords) or counted(env, keywords)):
        return table
    source, reason = source or source_for(env), "nothing shows how to put it into a state"
    with quiet_if_loaded():
        try:
            if source is not None:
                guess = source(env, keywords)
                if not (fault := refutation(guess, env, endings="terminal" not in keywords)):
                    return guess.model
                reason = f"one was inferred, but {fault}"
        except Exception as error:  # An unusual environment may fail in any way.
            if must_be_fast:
                raise
            reason = f"none could be inferred ({str(error).partition('. ')[0].rstrip('.')})"
        if must_be_fast:
            raise InputError(
                f"{type(env).__name__} has no model for these keywords: {reason}. Leave them out, "
                "or write an ioc_gym.Model."
            )
        known = columns(env) if source == MujocoEnvProbe.guess else {}
        return copied(whole, limit, reason, {**known, **keywords})


def copied(env: Any, limit: int | None, reason: str, columns: Mapping[str, Any]) -> Model:
    """Copies of the environment as its model, with a warning that gives the reason."""
    model = black_box_of(env, limit, columns)
    warnings.warn(
        f"{type(env.unwrapped).__name__} has no fast model: {reason}. Copies of it serve instead, "
        "which can only be reset and stepped, and whose state is what they observe. A fit learns "
        "a model from them where it can, and else takes minutes. The controller cannot plan. For "
        "more, pass an ioc_gym.Model as model=, or Model.from_env with accessors.",
        ModelWarning,
        stacklevel=5,
    )
    return model


def unverified(env: Any) -> Model | None:
    """A quick guess, which is only to be compared with a model that was verified."""
    with contextlib.suppress(Exception), quiet_if_loaded():
        if has_table(env) or isinstance(env.observation_space, gym.spaces.Discrete):
            return published(env, {})
        if source := source_for(env):
            return source(env, {}).model
    return None


def from_env(env: Any, get_state: Any, set_state: Any, keywords: Mapping[str, Any]) -> Model:
    """See `Model.from_env`."""
    if not isinstance(env, gym.Env):
        raise TypeError(f"env={env!r} is not a Gymnasium Env. Pass one, as from gym.make.")
    base = env.unwrapped
    bounds_of(base.action_space, "The environment's action space")
    if (env.action_space, env.observation_space) != (base.action_space, base.observation_space):
        raise InputError(
            f"A wrapper in {env} changes the spaces, and the model would be that of the "
            "environment within. Pass env.unwrapped, and demonstrations in its terms."
        )
    if (get_state is None) != (set_state is None):
        raise InputError("get_state and set_state go together. Pass both, or neither.")
    source = get_state and partial(plain_env.guess, accessors=(get_state, set_state))
    return inferred(inward(env) or base, time_limit(env), keywords, source)
