"""Run a function beside the environments of a `SubprocVecEnv` or an `AsyncVectorEnv`.

Their workers only call an environment's methods, and die of any error, such as a result that
does not pickle. So the function goes in as a method for a moment, and answers in bytes.
"""

from __future__ import annotations

import functools
import inspect
import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle
import gymnasium as gym

from ioc_gym.errors import InputError
from ioc_gym.models.envs.parcel import Parcel

_METHOD = "ioc_gym_visitor"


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
    is_sb3, indices = hasattr(vector, "env_method"), 0 if first else None
    call = functools.partial(vector.env_method, indices=indices) if is_sb3 else vector.call
    call("__setattr__", _METHOD, functools.partial(_answer, function))
    answers = [pickle.loads(answer) for answer in call(_METHOD)[: 1 if first else None]]
    call("__delattr__", _METHOD)
    for answer in answers:
        if isinstance(answer, Exception):
            raise answer
    return [each.open(same_script=True) if isinstance(each, Parcel) else each for each in answers]


def _answer(function: Callable[[Any], Any]) -> bytes:
    """This runs in the worker, and pickles the function's result or else an `InputError`."""
    try:
        # An instance's attribute is not bound to it, so ask the worker's loop for its `env`.
        frame: Any = inspect.currentframe()
        result = function(frame.f_back.f_locals["env"])
        return cloudpickle.dumps(Parcel(result) if isinstance(result, gym.Env) else result)
    except InputError as error:
        return pickle.dumps(InputError(str(error)))
    except Exception as error:
        reason = f"The environment cannot be examined in its process ({error!r})."
        return pickle.dumps(InputError(f"{reason} Pass one that is in this process."))
