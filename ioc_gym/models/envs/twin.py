"""Copies of a user's environment, on which we may work without disturbing it.

A copy shares nothing with its original. Files, sockets and locks give way to stand-ins that do
nothing. So does a handle on a native simulator, and then only the constructor can make a `fresh`
environment that works.
"""

from __future__ import annotations

import contextlib
import copy
import inspect
import io
import pickle
import socket
import threading
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium.envs.registration import load_env_creator

from ioc_gym.errors import InputError

_INCOMPLETE = "_ioc_gym_incomplete"  # marks a twin that lacks something which it needs to step
_OUTLETS = (io.IOBase, socket.socket, type(threading.Lock()), type(threading.RLock()))
_CODE = (type, types.FunctionType, types.BuiltinFunctionType)


class Inert(contextlib.nullcontext[None]):
    def __getattr__(self, name: str) -> Inert:
        if name.startswith("__"):
            raise AttributeError(name)
        return self

    def __call__(self, *_: Any, **__: Any) -> Inert:
        return self


class _Survey(pickle.Pickler):
    """Goes through a value as a deep copy would, and notes what a copy would get wrong."""

    def __init__(self, memo: dict[int, Any], original: Any) -> None:
        """`original` is None for a wrapper, whose closures only convert values."""
        super().__init__(io.BytesIO())
        self.replacements, self.detached, self._original = memo, False, original

    def persistent_id(self, part: Any) -> str | None:
        if isinstance(part, _OUTLETS):
            self.replacements.setdefault(id(part), Inert())
        elif isinstance(part, types.ModuleType):  # A deep copy would refuse it.
            self.replacements[id(part)] = part
        elif isinstance(part, np.ndarray):
            self.detached |= _is_native_view(part)
        elif isinstance(part, types.FunctionType) and self._original is not None:
            if any(cell.cell_contents is self._original for cell in part.__closure__ or ()):
                raise TypeError("A closure would go on using the original.")
        elif hasattr(type(part), "__del__") and id(part) not in self.replacements:
            raise TypeError("A copy would free what the original holds.")
        return "" if id(part) in self.replacements or isinstance(part, _CODE) else None


def _is_native_view(array: Any) -> bool:
    """Whether it shows a simulator's own memory, which a copy of it would not follow."""
    owner = getattr(array, "base", None) if isinstance(array, np.ndarray) else None
    if isinstance(owner, np.ndarray):
        return _is_native_view(owner)
    return not isinstance(owner, bytes | bytearray | memoryview | None)


def empty(kind: type) -> Any:
    """An instance that has not been initialised, and that closes nothing when it is dropped."""
    if hasattr(kind, "__del__") and "_original" not in vars(kind):
        names = {"__module__": kind.__module__, "__qualname__": kind.__qualname__}
        kind = type(kind.__name__, (kind,), {"__del__": lambda _: None, "_original": kind, **names})
    return object.__new__(kind)


def twin(env: Any, replaced: Mapping[int, Any] | None = None) -> Any:
    """A deep copy without the means to draw, in which `replaced` stands for objects by their ids.

    It has the attributes as they are now, which `EzPickle` would forget.
    """
    other = empty(type(env))
    replacements = {id(env): other, **(replaced or {})}
    own = vars(env) | dict.fromkeys(vars(env).keys() & {"render_mode", "mujoco_renderer"})
    for name, value in list(own.items()):
        try:
            (survey := _Survey(replacements, None if replaced else env)).dump(value)
            own[_INCOMPLETE] = own.get(_INCOMPLETE) or survey.detached
        except Exception:  # Each library refuses in its own way.
            own[name], own[_INCOMPLETE] = Inert(), True
    vars(other).update(copy.deepcopy(own, replacements))
    return other


def lose(env: Any, name: str) -> None:
    """Take from a twin an attribute that cannot travel."""
    vars(env).update({name: Inert(), _INCOMPLETE: True})


def fresh(env: Any) -> Any:
    """An instance of an unwrapped environment that is ours to reset and step."""
    other = twin(env)
    if not vars(other).get(_INCOMPLETE):
        return other
    failure: object = "its constructor's arguments are unknown"
    for creator, arguments, keywords in _recipes(other):
        try:
            built = creator(
                *arguments, **keywords | dict.fromkeys(keywords.keys() & {"render_mode"})
            )
        except Exception as error:
            failure = repr(error)
            continue
        return _with_settings(built.unwrapped, other)
    raise InputError(
        f"{type(env).__name__} holds something that cannot be copied, and it cannot be built again "
        f"({failure}). Register it and create it with gym.make, or write an ioc_gym.Model and pass "
        "it as model= (--model)."
    )


def _recipes(env: Any) -> Iterator[tuple[Any, tuple[Any, ...], dict[str, Any]]]:
    """The calls that may have made it, likeliest first."""
    own, kind = vars(env), vars(type(env)).get("_original", type(env))
    if (creator := getattr(spec := own.get("spec"), "entry_point", None)) and not isinstance(
        spec, Inert
    ):
        yield load_env_creator(creator) if isinstance(creator, str) else creator, (), spec.kwargs
    if isinstance(own.get("_ezpickle_args"), tuple):
        yield kind, own["_ezpickle_args"], own["_ezpickle_kwargs"]
    parameters = inspect.signature(kind).parameters.values()
    names = [each.name for each in parameters if "VAR" not in each.kind.name]
    kept = {name: own.get(name, own.get(f"_{name}", Inert())) for name in names}
    if not any(isinstance(value, Inert) for value in kept.values()):
        yield kind, (), kept


def _with_settings(built: Any, original: Any) -> Any:
    """Carry over the numbers that the user has changed since the original was made."""
    for name, value in vars(original).items():
        mine = vars(built).get(name)
        if type(mine).__name__ == type(value).__name__ == "MjModel":
            _copy_arrays(value, mine)
        elif _is_plain(value) and not _is_native_view(mine):
            vars(built)[name] = value
    vars(built).pop(_INCOMPLETE, None)
    built.spec = original.spec
    return built


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(map(_is_plain, value))
    return isinstance(value, int | float | str | np.generic | np.ndarray)


def _copy_arrays(source: Any, target: Any) -> None:
    """In place, since others hold views of them."""
    for one, other in ((source, target), (source.opt, target.opt)):
        for name in dir(one):
            if isinstance(value := getattr(one, name), np.ndarray) and value.flags.writeable:
                getattr(other, name)[...] = value
            elif one is source.opt and isinstance(value, int | float):
                setattr(other, name, value)
