"""Pickle an environment with its attributes as they are now, and with its own class."""

from __future__ import annotations

import io
import pickle
import uuid
import weakref
from collections.abc import Iterator
from typing import Any

import cloudpickle
import gymnasium as gym

from ioc_gym.models.envs.copying import ENVIRONMENTS, empty, env_copy, fresh, lose

_SENT = weakref.WeakKeyDictionary[type, uuid.UUID]()  # by which a class is known when it comes back


class Parcel:
    """An environment's copy on its way between processes, without what cannot travel."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        kind = type(env)
        self._name, self._kind = _name(kind), _dumps(kind, None)
        self._token, self._address = _SENT.setdefault(kind, uuid.uuid4()), id(kind)
        env = env_copy(env)
        for name in [name for name, value in vars(env).items() if not _dumps(value, env)]:
            lose(env, name)
        self._content = _dumps(vars(env), env)

    def open(self, same_script: bool = False) -> gym.Env[Any, Any]:
        """A new instance of the environment, if possible of a class that this process has.

        A class that is unpickled by value is a new one, which `register_model` would not know. So
        if the sender ran the `same_script`, a class of the same name is taken for it: the one at
        its address, as after a fork, or else the only one that is not local to a function.
        """
        known = [kind for kind, token in _SENT.items() if token == self._token]
        if same_script and not known:
            named = [kind for kind in _descendants(gym.Env) if _name(kind) == self._name]
            known = [kind for kind in named if id(kind) == self._address]
            if not known and "<locals>" not in self._name[1]:
                known = [kind for kind in named if "_original" not in vars(kind)]
        env = empty(known[0] if len(set(known)) == 1 else pickle.loads(self._kind))

        class Reader(pickle.Unpickler):
            def persistent_load(self, role: str) -> Any:
                return env if role == "env" else type(env)

        vars(env).update(Reader(io.BytesIO(self._content)).load())
        return env


class Keeper:
    """A base for classes that hold an environment as `env`, which it pickles as a `Parcel`."""

    env: Any

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"env": Parcel(self.env)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, env=fresh(state["env"].open()))


def _dumps(value: Any, env: Any) -> bytes:
    """A pickle in which `env` and its class are only referred to; empty if there can be none."""

    class Writer(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> str | None:
            return None if env is None else {id(env): "env", id(type(env)): "class"}.get(id(part))

        def reducer_override(self, part: Any) -> Any:
            if isinstance(part, ENVIRONMENTS):
                return empty, (type(part),), vars(part), None, None, _restore
            return super().reducer_override(part)

    try:
        Writer(buffer := io.BytesIO()).dump(value)
    except Exception:  # Each library refuses in its own way.
        return b""
    return buffer.getvalue()


def _restore(env: Any, attributes: dict[str, Any]) -> None:
    vars(env).update(attributes)


def _name(kind: type) -> tuple[str, str]:
    return kind.__module__.replace("__mp_main__", "__main__"), kind.__qualname__


def _descendants(kind: type[Any]) -> Iterator[type]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)
