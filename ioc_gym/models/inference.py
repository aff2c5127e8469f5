"""A model for an environment that has none of its own: a verified fast one, or else a black box."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym

from ioc_gym.errors import InputError, ModelWarning
from ioc_gym.models import plain_env, tabular_env
from ioc_gym.models.black_box import black_box_of
from ioc_gym.models.envs.endings import inward
from ioc_gym.models.envs.layers import time_limit
from ioc_gym.models.robots import dm_control, gymnasium_robot
from ioc_gym.models.robots.simulator import quiet_if_loaded
from ioc_gym.models.verification import Guess, refutation
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import bounds_of


class Source(NamedTuple):
    """One way to see into an environment.

    Attributes:
        suits: whether it is worth a try, from a look that disturbs nothing.
        guess: a model, from the environment and the user's keywords for `Model`. It may raise.
        columns: what is still known of the observations' columns if that model is refuted.
    """

    suits: Callable[[Any], bool]
    guess: Callable[[Any, Mapping[str, Any]], Guess]
    columns: Callable[[Any], Mapping[str, Any]] = lambda env: {}


SOURCES = (
    Source(gymnasium_robot.suits, gymnasium_robot.MujocoEnvProbe.guess, gymnasium_robot.columns),
    Source(dm_control.suits, dm_control.TaskProbe.guess),
    Source(plain_env.suits, plain_env.guess),
)


def inferred(
    whole: Any, limit: int | None, keywords: Mapping[str, Any], source: Source | None = None
) -> Model:
    """Of an environment in its own spaces, whose episodes are cut off after `limit` steps."""
    env = whole.unwrapped
    if source is None and tabular_env.has_table(env):
        return tabular_env.published(env, keywords)
    if source is None and (counted := tabular_env.counted(env, keywords)):
        return counted
    source = source or next((each for each in SOURCES if each.suits(env)), None)
    specified = keywords.keys() - {"state_names", "action_names", "to_state", "to_observation"}
    with quiet_if_loaded():
        if source is None:
            reason = "nothing shows how to put it into a state"
        else:
            try:
                guess = source.guess(env, keywords)
                if not (fault := refutation(guess, env, endings="terminal" not in keywords)):
                    return guess.model
                reason = f"one was inferred, but {fault}"
            except Exception as error:  # An unusual environment may fail in any way.
                if specified:
                    raise
                reason = f"none could be inferred ({str(error).partition('. ')[0].rstrip('.')})"
        if specified:
            raise InputError(
                f"{type(env).__name__} has no model for these keywords: {reason}. Leave them out, "
                "or write an ioc_gym.Model."
            )
        return copied(whole, limit, reason, {**(source.columns(env) if source else {}), **keywords})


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
        if tabular_env.has_table(env):
            return tabular_env.published(env, {})
        if not isinstance(env.observation_space, gym.spaces.Discrete):
            return next(each for each in SOURCES if each.suits(env)).guess(env, {}).model
    return None


def from_env(env: Any, get_state: Any, set_state: Any, keywords: Mapping[str, Any]) -> Model:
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
    access = Source(bool, partial(plain_env.guess, get_state=get_state, set_state=set_state))
    return inferred(inward(env) or base, time_limit(env), keywords, access if get_state else None)
