"""The layers of an environment, from its outermost wrapper down to each copy's own dynamics."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import gymnasium as gym

from ioc_gym.models.envs.remote import Parcel, is_remote, visit


def layers(env: Any) -> Iterator[Any]:
    """Down to a plain environment, or to the vector environment that holds the copies."""
    while env is not None:
        yield env
        env = inner(env)


def is_vector(env: Any) -> bool:
    """Before version 1, Gymnasium's vector environments are plain ones too."""
    return isinstance(env, gym.vector.VectorEnv) or not isinstance(env, gym.Env)


def inner(layer: Any) -> Any:
    own = getattr(layer, "__dict__", {})  # Some wrappers forward the attributes that they lack.
    is_wrapper = isinstance(layer, gym.Wrapper) or hasattr(layer, "num_envs")
    return own.get("venv", own.get("env")) if is_wrapper else None


def local_copies(vector: Any) -> list[Any]:
    return getattr(vector, "__dict__", {}).get("envs", []) if hasattr(vector, "num_envs") else []


def base_envs(env: Any) -> Iterator[gym.Env[Any, Any]]:
    """The innermost environment of each copy; or its copy, if it lives in another process."""
    *_, last = layers(env)
    if is_remote(last):
        yield from (parcel.open(same_script=True) for parcel in visit(last, _parcel))
    elif copies := local_copies(last):
        yield from map(base_env, copies)
    elif isinstance(last, gym.Env):
        yield last
    elif isinstance(last, gym.vector.VectorEnv) and (spec := getattr(last, "spec", None)):
        yield gym.make(spec.id, **_own_keywords(spec)).unwrapped  # It has no copies.
    elif any(kind.__module__.startswith("gym.") for kind in type(last).__mro__):
        raise TypeError(
            f"{env!r} comes from the legacy `gym` package. Convert it with shimmy, or pass model=."
        )
    else:
        raise TypeError(
            f"{env!r} is not an environment. Pass a Gymnasium Env, an SB3 VecEnv or an id."
        )


def base_env(env: Any) -> gym.Env[Any, Any]:
    *_, last = layers(env)
    if is_remote(last):
        return visit(last, _parcel, first=True)[0].open(same_script=True)
    return next(base_envs(env))


def first_copy(env: Any) -> Any:
    """In its own wrappers, and without those of any vector environment."""
    *_, last = layers(env)
    if is_remote(last):
        return visit(last, Parcel, first=True)[0].open(same_script=True)
    if copies := local_copies(last):
        return copies[0]
    return base_env(env) if is_vector(env) else env


def time_limit(env: Any) -> int | None:
    """The steps after which a wrapper cuts an episode off."""
    *wrappers, last = layers(env)
    limits = [vars(layer).get("_max_episode_steps") for layer in wrappers]
    if is_remote(last):
        limits.append(visit(last, time_limit)[0])
    limits += map(time_limit, local_copies(last)[:1])
    return min(filter(None, limits), default=None)


def space_of(env: Any, kind: str) -> Any:
    """The "observation" or "action" space of one copy."""
    return getattr(env, f"{'single_' * isinstance(env, gym.vector.VectorEnv)}{kind}_space")


def _own_keywords(spec: Any) -> dict[str, Any]:
    vectorising = "num_envs", "vectorization_mode", "vector_kwargs", "wrappers"
    return {name: value for name, value in spec.kwargs.items() if name not in vectorising}


def _parcel(env: Any) -> Parcel:
    return Parcel(base_env(env))
