"""See through wrappers and vector environments, and refuse those that change what is seen."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym.dynamics.robot_env import is_robot
from ioc_gym.errors import InputError
from ioc_gym.model import Model

# Wrappers that change observations, actions or time, not all of which say so by their base class.
_ALTERING = re.compile(
    r"(Normalize|Transform|Rescale|Delay|Filter|TimeAware)(Observation|Action)|FrameStack"
    r"|StickyAction|MaxAndSkip|VecTransposeImage|VecExtractDictObs"
)
_HARMLESS = {"ClipAction", "DtypeObservation"}
_SPACES = ("observation_space", "action_space")


def base_env(env: Any) -> gym.Env[Any, Any]:
    """The innermost environment; of a vector environment, that of its first copy."""
    *_, base = _layers(env)
    if not isinstance(base, gym.Env):
        legacy = any(kind.__module__.startswith("gym.") for kind in type(base).__mro__)
        raise TypeError(
            f"{env!r} comes from the legacy `gym` package. Convert it with shimmy, or pass model=."
            if legacy
            else f"{env!r} is not an environment. Pass a Gymnasium Env, an SB3 VecEnv or an id."
        )
    return base


def refuse_altering_wrappers(env: Any) -> None:
    for layer in _layers(env):
        if name := _altering_name(layer):
            raise InputError(
                f"The wrapper {name} changes the observations or actions, which the model would "
                f"then misread. Pass the environment without {name}, and add it outside ioc-gym's "
                "own wrappers."
            )


def check_spaces(env: Any, model: Model) -> None:
    for kind in _SPACES:
        theirs, ours = _space(env, kind), getattr(model, kind)
        if ours is not None and theirs.shape != ours.shape:
            raise InputError(
                f"The environment's {kind} has shape {theirs.shape} and the model's has "
                f"{ours.shape}. Use the environment that the model describes."
            )


def _altering_name(layer: Any) -> str | None:
    name, inner = type(layer).__name__, _inner(layer)
    if inner is None or name in _HARMLESS:
        return None
    if _in_other_process(layer):  # Of the wrappers there, only names and spaces can be seen.
        names = re.findall(r"<(\w+)(?=<)", _ask(layer, "__str__", call=True))
        altering = [name for name in names if _ALTERING.search(name)]
        if not altering and _HARMLESS.isdisjoint(names) and _spaces_differ(layer, inner):
            return " or ".join(names)
        return altering[0] if altering else None
    alters = (
        vars(layer).get("norm_obs")  # VecNormalize
        or _ALTERING.search(name)
        or isinstance(layer, gym.ObservationWrapper | gym.ActionWrapper)
        or (isinstance(layer, gym.Wrapper) and _spaces_differ(layer, inner))
    )
    return name if alters else None


def _spaces_differ(outer: Any, inner: Any) -> bool:
    for kind in _SPACES:
        one, other = _space(outer, kind), _space(inner, kind)
        if type(one) is not type(other) or one.shape != other.shape:
            return True
        if isinstance(one, gym.spaces.Box) and not np.allclose(one.high, other.high):
            return True
    return False


def _space(env: Any, kind: str) -> Any:
    return getattr(env, f"single_{kind}" if isinstance(env, gym.vector.VectorEnv) else kind)


def _layers(env: Any) -> Iterator[Any]:
    while env is not None:
        yield env
        env = _inner(env)


def _inner(layer: Any) -> Any:
    # Read from the instance itself, since some wrappers forward unknown attributes.
    own = getattr(layer, "__dict__", {})
    if "venv" in own:
        return own["venv"]
    if "envs" in own and hasattr(layer, "num_envs"):
        return own["envs"][0]
    if _in_other_process(layer):
        base = _ask(layer, "unwrapped", call=False)
        if is_robot(base):  # It was rebuilt from its keywords, without what was changed since.
            base.model, base.frame_skip = (
                _ask(layer, n, call=False) for n in ("model", "frame_skip")
            )
        return base
    is_wrapper = isinstance(layer, gym.Wrapper) or hasattr(layer, "num_envs")
    return own.get("env") if is_wrapper else None


def _in_other_process(layer: Any) -> bool:
    return "processes" in getattr(layer, "__dict__", {})


def _ask(vector: Any, name: str, call: bool) -> Any:
    if not hasattr(vector, "env_method"):
        return vector.call(name)[0]
    return (vector.env_method if call else vector.get_attr)(name, indices=[0])[0]
