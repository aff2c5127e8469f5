"""Run a function beside the environments of a `SubprocVecEnv` or an `AsyncVectorEnv`.

Their workers only call an environment's methods, and die of any error, such as a result that
does not pickle. So the function goes in as a method for a moment, and answers in bytes.
"""

from __future__ import annotations

import functools
import inspect
import io
import pickle
import uuid
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle
import gymnasium as gym

from ioc_gym.errors import InputError
from ioc_gym.models.envs.copying import ENVIRONMENTS, empty, env_copy, fresh, lose

_METHOD = "ioc_gym_visitor"
_SENT = weakref.WeakKeyDictionary[type, uuid.UUID]()  # by which a class is known when it comes back


def is_remote(vector: Any) -> bool:
    return "processes" in getattr(vector, "__dict__", {})


def visit(vector: Any, function: Callable[[Any], Any], first: bool = False) -> list[Any]:
    """`function(env)` in each worker, or in the `first`. It must be importable there.

    An environment that it returns arrives as a copy.
    """
    if vars(vector).get("waiting") or vector.closed:
        raise InputError(
            f"The {type(vector).__name__} is closed, or in the middle of a step. Pass it while it "
            "is open, and after step_wait()."
        )
    if hasattr(vector, "env_method"):
        call = functools.partial(vector.env_method, indices=0 if first else None)
    else:
        call = vector.call
    call("__setattr__", _METHOD, functools.partial(_answer, function))
    answers = [pickle.loads(answer) for answer in call(_METHOD)[: 1 if first else None]]
    call("__delattr__", _METHOD)
    for answer in answers:
        if isinstance(answer, Exception):
            raise answer
    return [each.open(same_script=True) if isinstance(each, Parcel) else each for each in answers]


def _answer(function: Callable[[Any], Any]) -> bytes:
    try:
        # An instance's attribute is not bound to it, so ask the worker's loop for its `env`.
        frame: Any = inspect.currentframe()
        result = function(frame.f_back.f_locals["env"])
        return cloudpickle.dumps(Parcel(result) if isinstance(result, gym.Env) else result)
    except InputError as error:
        reason = str(error)
    except Exception as error:
        reason = (
            f"The environment cannot be examined in its process ({error!r}). Pass one that is in "
            "this process."
        )
    return pickle.dumps(InputError(reason))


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
        """A class that comes by value is a stranger here, to `register_model` for one.

        So if the sender ran the `same_script`, its namesake is taken for it: the one at its
        address, as after a fork, or else the only one that is no function's own.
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
    """For a class that holds an environment as `env`, whose changes `EzPickle` would forget."""

    env: Any

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"env": Parcel(self.env)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, env=fresh(state["env"].open()))


def _dumps(value: Any, env: Any) -> bytes:
    """Empty if the value does not pickle. `env` and its class are only referred to."""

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
