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
from gymnasium import Env, Wrapper
from gymnasium.envs.registration import EnvSpec, load_env_creator
from gymnasium.utils import EzPickle

from ioc_gym.errors import InputError

_INCOMPLETE = "_ioc_gym_incomplete"  # marks a copy that lacks something which it needs to step
ENVIRONMENTS = (Env, EzPickle)  # whose own way of pickling may forget their attributes
_OUTLETS = (io.IOBase, socket.socket, type(threading.Lock()), type(threading.RLock()))
_RENDERING = ("render_mode", "mujoco_renderer")
_CODE = (type, types.FunctionType, types.BuiltinFunctionType)


class Inert(contextlib.nullcontext[None]):
    """A stand-in that accepts any call, attribute or `with`, and does nothing."""

    def __getattr__(self, name: str) -> Inert:
        if name.startswith("__"):
            raise AttributeError(name)
        return self

    def __call__(self, *_: Any, **__: Any) -> Inert:
        return self


class _Copier:
    """A deep copy that also follows closures, and the environments within an environment.

    `copies` is its memo, from the ids of originals to what stands for them.
    """

    def __init__(self, copies: Mapping[int, Any]) -> None:
        self.copies = dict(copies)
        self._unfilled: list[tuple[Any, Any]] = []  # functions, each with its copy

    def environment(self, env: Any) -> Any:
        """Its copy, which is marked as incomplete if an attribute could not be copied well."""
        other = self.copies[id(env)] = empty(type(env))
        own = _without_rendering(vars(env))
        for name, value in list(own.items()):
            try:
                own[_INCOMPLETE] = self._is_detached(value) or own.get(_INCOMPLETE)
            except Exception:  # Each library refuses in its own way.
                own[name], own[_INCOMPLETE] = Inert(), True
        vars(other).update(copy.deepcopy(own, self.copies))
        return other

    def fill_closures(self) -> None:
        """This comes last of all, since a function may refer to whatever refers to it."""
        while self._unfilled:
            function, other = self._unfilled.pop()
            for cell in function.__closure__ or ():
                with contextlib.suppress(ValueError):  # It is empty.
                    self.copies[id(cell)].cell_contents = self._copy_or_same(cell.cell_contents)
            for name in ("__defaults__", "__kwdefaults__", "__dict__"):
                setattr(other, name, self._copy_or_same(getattr(function, name)))

    def _copy_or_same(self, value: Any) -> Any:
        """What only a function holds, and cannot be copied, is taken for a fixed tool."""
        with contextlib.suppress(Exception):
            if not self._is_detached(value):
                return copy.deepcopy(value, self.copies)
        return value

    def _is_detached(self, value: Any) -> bool:
        """Go through a value as a deep copy would, and provide for what that would get wrong.

        Returns whether a copy would lose touch with a simulator, and raises if there is none.
        """
        detached = []

        class Survey(pickle.Pickler):
            def persistent_id(_, part: Any) -> str | None:
                detached.append(self._provide_for(part))
                # A pickled `MjModel` would leave megabytes of touched heap for each copy to keep.
                is_plain = isinstance(part, _CODE) or type(part).__name__ == "MjModel"
                return "" if id(part) in self.copies or is_plain else None

        Survey(io.BytesIO()).dump(value)
        return any(detached)

    def _provide_for(self, part: Any) -> bool:
        """Put in the memo what is to stand for this part, and say whether that is detached."""
        if id(part) in self.copies:
            return False
        if isinstance(part, _OUTLETS):
            self.copies[id(part)] = Inert()
        elif isinstance(part, types.ModuleType):  # A deep copy would refuse it.
            self.copies[id(part)] = part
        elif isinstance(part, types.FunctionType) and "<locals>" in part.__qualname__:
            self.copies[id(part)] = self._hollow(part)
        elif isinstance(part, ENVIRONMENTS):
            return bool(vars(self.environment(part)).get(_INCOMPLETE))
        elif type(part).__name__ == "MjData":  # Its copy brings a model, and two double the memory.
            self.copies[id(part)] = data = copy.deepcopy(part)
            self.copies.setdefault(id(part.model), data.model)
        elif hasattr(type(part), "__del__"):
            raise TypeError("A copy would free what the original holds.")
        return _is_native_view(part)

    def _hollow(self, function: types.FunctionType) -> types.FunctionType:
        """A copy whose cells are empty until `fill_closures`."""
        closure = function.__closure__ or ()
        cells = tuple(self.copies.setdefault(id(cell), types.CellType()) for cell in closure)
        other = types.FunctionType(function.__code__, function.__globals__, closure=cells)
        self._unfilled.append((function, other))
        return other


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


def env_copy(env: Any, replaced: Mapping[int, Any] | None = None) -> Any:
    """A deep copy without the means to draw, in which `replaced` stands for objects by their ids.

    It has the attributes as they are now, which `EzPickle` would forget.
    """
    copier = _Copier(replaced or {})
    other = copier.environment(env)
    copier.fill_closures()
    return other


def lose(env: Any, name: str) -> None:
    """Take from a copy an attribute that cannot travel."""
    vars(env).update({name: Inert(), _INCOMPLETE: True})


def fresh(env: Any) -> Any:
    """An instance of an environment that is ours to reset and step, in copies of any wrappers."""
    if isinstance(env, Wrapper):
        return rewrapped(env, fresh(env.env))
    other = env_copy(env)
    if not vars(other).get(_INCOMPLETE):
        return other
    failure: object = "its constructor's arguments are unknown"
    for creator, arguments, keywords in _recipes(other):
        try:
            built = creator(*arguments, **_without_rendering(keywords)).unwrapped
        except Exception as error:
            failure = repr(error)
            continue
        built.spec = other.spec
        _carry_settings(other, built, set())
        return built
    raise InputError(
        f"{type(env).__name__} holds something that cannot be copied, and it cannot be built again "
        f"({failure}). Register it and create it with gym.make, or write an ioc_gym.Model and pass "
        "it as model= (--model)."
    )


def rewrapped(wrapper: Any, inner: Any) -> Any:
    """A copy of the wrapper round another environment."""
    return env_copy(wrapper, {id(wrapper.unwrapped): inner.unwrapped, id(wrapper.env): inner})


def _without_rendering(named: Mapping[str, Any]) -> dict[str, Any]:
    return {name: None if name in _RENDERING else value for name, value in named.items()}


def _recipes(env: Any) -> Iterator[tuple[Any, tuple[Any, ...], dict[str, Any]]]:
    """The calls that may have made it, likeliest first, as a creator, arguments and keywords."""
    own, kind = vars(env), vars(type(env)).get("_original", type(env))
    if isinstance(spec := own.get("spec"), EnvSpec) and (creator := spec.entry_point):
        yield load_env_creator(creator) if isinstance(creator, str) else creator, (), spec.kwargs
    if isinstance(own.get("_ezpickle_args"), tuple):
        yield kind, own["_ezpickle_args"], own["_ezpickle_kwargs"]
    parameters = inspect.signature(kind).parameters.values()
    names = [each.name for each in parameters if "VAR" not in each.kind.name]
    kept = {name: own.get(name, own.get(f"_{name}", Inert())) for name in names}
    if not any(isinstance(value, Inert) for value in kept.values()):
        yield kind, (), kept


def _carry_settings(source: Any, target: Any, seen: set[int]) -> None:
    """Give what was built again the numbers that the user has changed since, however deep."""
    if type(source).__qualname__ != type(target).__qualname__ or id(source) in seen:
        return
    seen.add(id(source))
    if type(source).__name__ == "MjModel":
        _copy_arrays(source, target)
    elif not isinstance(source, (*_CODE, types.ModuleType)):
        ours = _contents(target)
        for name, value in _contents(source).items():
            if name != _INCOMPLETE and _is_plain(value) and not _is_native_view(ours.get(name)):
                ours[name] = value
            else:
                _carry_settings(value, ours.get(name), seen)


def _contents(value: Any) -> dict[Any, Any]:
    """A container's items or an object's attributes. Only a sequence's cannot be set here."""
    if isinstance(value, list | tuple):
        return dict(enumerate(value))
    return value if isinstance(value, dict) else getattr(value, "__dict__", {})


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(map(_is_plain, value))
    return isinstance(value, int | float | str | np.generic | np.ndarray)


def _copy_arrays(source: Any, target: Any) -> None:
    """Copy one `MjModel` into another in place, since others hold views of its arrays."""
    for one, other in ((source, target), (source.opt, target.opt)):
        for name in dir(one):
            if isinstance(value := getattr(one, name), np.ndarray) and value.flags.writeable:
                getattr(other, name)[...] = value
            elif one is source.opt and isinstance(value, int | float):
                setattr(other, name, value)
