"""The layers of an environment, from its outermost wrapper down to each copy's own dynamics."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym

from ioc_gym.models.envs.remote import is_remote, visit

_VECTORISING = "num_envs", "vectorization_mode", "vector_kwargs", "wrappers"


def layers(env: Any) -> Iterator[Any]:
    """Each wrapper from the outside in, and last a plain or a vector environment."""
    while env is not None:
        yield env
        env = inner(env)


def is_vector(env: Any) -> bool:
    """Before version 1, Gymnasium's vector environments are plain ones too."""
    return isinstance(env, gym.vector.VectorEnv) or not isinstance(env, gym.Env)


def inner(layer: Any) -> Any:
    """What a wrapper wraps, or None for any other layer."""
    own = getattr(layer, "__dict__", {})  # Some wrappers forward the attributes that they lack.
    is_wrapper = isinstance(layer, gym.Wrapper) or hasattr(layer, "num_envs")
    return own.get("venv", own.get("env")) if is_wrapper else None


def each_copy(env: Any, function: Callable[[Any], Any], first: bool = False) -> list[Any]:
    """A function of each copy in a vector environment, or of the `first`, wherever that runs.

    An environment without copies gives an empty list.
    """
    *_, last = layers(env)
    if is_remote(last):
        return visit(last, function, first)
    copies = getattr(last, "__dict__", {}).get("envs", []) if hasattr(last, "num_envs") else []
    return list(map(function, copies[: 1 if first else None]))


def base_envs(env: Any, first: bool = False) -> list[gym.Env[Any, Any]]:
    """The innermost environment of each copy; or its copy, if it lives in another process."""
    if bases := each_copy(env, base_env, first):
        return bases
    *_, last = layers(env)
    if isinstance(last, gym.Env):
        return [last]
    if isinstance(last, gym.vector.VectorEnv) and (spec := getattr(last, "spec", None)):
        keywords = {name: value for name, value in spec.kwargs.items() if name not in _VECTORISING}
        return [gym.make(spec.id, **keywords).unwrapped]  # It has no copies.
    if any(kind.__module__.startswith("gym.") for kind in type(last).__mro__):
        raise TypeError(
            f"{env!r} comes from the legacy `gym` package. Convert it with shimmy, or pass model=."
        )
    raise TypeError(f"{env!r} is not an environment. Pass a Gymnasium Env, an SB3 VecEnv or an id.")


def base_env(env: Any) -> gym.Env[Any, Any]:
    return base_envs(env, first=True)[0]


def first_copy(env: Any) -> Any:
    """The first copy in its own wrappers, and without those of any vector environment."""
    if copies := each_copy(env, first_copy, first=True):
        return copies[0]
    return base_env(env) if is_vector(env) else env


def time_limit(env: Any) -> int | None:
    """The steps after which a wrapper cuts an episode off."""
    *wrappers, _ = layers(env)
    limits = [vars(layer).get("_max_episode_steps") for layer in wrappers]
    return min(filter(None, limits + each_copy(env, time_limit, first=True)), default=None)


def space_of(env: Any, kind: str) -> Any:
    """The "observation" or "action" space of one copy."""
    return getattr(env, f"{'single_' * isinstance(env, gym.vector.VectorEnv)}{kind}_space")
