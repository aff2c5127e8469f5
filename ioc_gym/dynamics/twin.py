"""Copies of a user's environment, on which we may work without disturbing it."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Mapping
from typing import Any


class _Inert(contextlib.nullcontext[None]):
    def __getattr__(self, name: str) -> _Inert:
        if name.startswith("__"):
            raise AttributeError(name)
        return self

    def __call__(self, *_: Any, **__: Any) -> _Inert:
        return self


def attributes_of(env: Any) -> dict[str, Any]:
    """As they are now, which `EzPickle` would forget, and without the means to draw."""
    own = vars(env)
    return own | dict.fromkeys(own.keys() & {"render_mode", "mujoco_renderer"})


def empty(kind: type) -> Any:
    """An instance that has not been initialised, and that closes nothing when it is dropped."""
    if hasattr(kind, "__del__"):
        names = {"__module__": kind.__module__, "__qualname__": kind.__qualname__}
        kind = type(kind.__name__, (kind,), {"__del__": lambda _: None, **names})
    return object.__new__(kind)


def twin(env: Any, replaced: Mapping[int, Any] | None = None, share: bool = True) -> Any:
    """A deep copy, in which `replaced` stands for the objects with those ids.

    What cannot be copied, such as a lock, a file or a socket, is shared if `share`. Otherwise
    a stand-in takes its place, which does nothing.
    """
    other = empty(type(env))
    memo = {id(env): other, **(replaced or {})}
    for name, value in attributes_of(env).items():
        whole = len(memo)
        try:
            vars(other)[name] = copy.deepcopy(value, memo)
        except Exception:  # Each library refuses in its own way.
            vars(other)[name] = value if share else _Inert()
            while len(memo) > whole:  # Nothing half copied may be used again.
                memo.popitem()
    return other
