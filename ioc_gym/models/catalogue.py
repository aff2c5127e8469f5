"""The registered environments that are known to have a model, and so are safe to build unasked."""

from __future__ import annotations

import contextlib
import inspect
import json
import os
import re
import warnings
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec, load_env_creator

from ioc_gym.errors import InputError
from ioc_gym.models.registry import has_model, import_family, make, registrations

FAMILIES = (".classic_control", ".toy_text.", ".mujoco.")  # whose spaces are looked through
MOST_GROWTH = 100  # of a count such as frame_skip over its default, which multiplies all the work
_COUNTS_WORK = re.compile("skip|steps|repeat|iter|size|num|count|^n_|width|height", re.IGNORECASE)
_WORD = re.compile(r"[\w+-]{0,256}", re.ASCII)
_REACHES_OUT = re.compile(
    "file|path|dir|folder|log|out|save|load|xml|urdf|url|host|module|class|entry|import|cmd|command",
    re.IGNORECASE,
)
LARGEST_COUNT = 10_000  # Beyond it a number goes as a float, which can size no loop or array.


def build(name: Any, keywords: Mapping[str, Any]) -> Any:
    """An environment from the id and keywords in someone else's file."""
    import_family(str(name))
    if not isinstance(name, str) or name not in gym.registry:  # `gym.make` would import modules.
        raise InputError(f"{name!r:.80} is not registered here.")
    spec = gym.registry[name]
    if (creator := _creator_with_model(spec)) is None:
        raise InputError(f"{name} is not known to have a model, so it was not built.")
    defaults = {key: each.default for key, each in inspect.signature(creator).parameters.items()}
    defaults |= spec.kwargs
    changed = {k: v for k, v in keywords.items() if k not in defaults or not _same(v, defaults[k])}
    return make(name, **{k: _physical(k, v, defaults.get(k)) for k, v in changed.items()})


def with_spaces(observation_space: Any, action_space: Any) -> list[str]:
    """The ids that have these spaces, each in its newest version."""
    found = {}
    for spec in sorted(gym.registry.values(), key=lambda spec: spec.version or 0):
        # Only ours, Gymnasium's and those given a model by id, so as to import nobody else's.
        ours = spec.namespace == "ioc_gym" or spec.id in registrations()
        if not (ours or any(family in str(spec.entry_point) for family in FAMILIES)):
            continue
        # Some lack a package here, or are too old for its version.
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):
            env = build(spec.id, {})
            if (env.observation_space, env.action_space) == (observation_space, action_space):
                found[spec.namespace, spec.name] = spec.id
    return list(found.values())


def _creator_with_model(spec: EnvSpec) -> Any:
    try:
        creator: Any = spec.entry_point
        creator = load_env_creator(creator) if isinstance(creator, str) else creator
    except (AttributeError, ImportError, NameError, TypeError, gym.error.Error) as error:
        raise InputError(f"{spec.id} cannot be loaded here ({error}).") from error
    # A function does not show what it builds, but this program chose to register it.
    return creator if not isinstance(creator, type) or has_model(spec, creator) else None


def _same(value: Any, default: Any) -> bool:
    """Whether a value from JSON is what the default would have become there."""
    with contextlib.suppress(TypeError, ValueError):
        return value == json.loads(json.dumps(default))
    return False


def _physical(keyword: str, value: Any, default: Any = None) -> Any:
    """A keyword's value if it holds only numbers, flags and words; and else an `InputError`.

    The default tells 5 from 5.0, as JSON does not.
    """
    if isinstance(value, list):
        return [_physical(keyword, item) for item in value]
    if isinstance(value, dict):
        return {key: _physical(keyword, item) for key, item in value.items()}
    if isinstance(value, str) and (
        not _WORD.fullmatch(value) or _REACHES_OUT.search(keyword) or os.path.lexists(value)
    ):
        raise InputError(f"Its keyword {keyword!r:.60} is text that could be a path or a command.")
    if value is None or isinstance(value, bool | str):
        return value
    is_work = type(default) is int and _COUNTS_WORK.search(keyword)
    if is_work and abs(value) > MOST_GROWTH * max(abs(default), 2):
        raise InputError(
            f"Its keyword {keyword!r:.60} is {value:g}, far above the usual {default}."
        )
    counts = type(default) is int or (type(value) is int and not isinstance(default, float))
    return int(value) if counts and abs(value) <= LARGEST_COUNT and value % 1 == 0 else float(value)
