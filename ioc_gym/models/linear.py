"""A pair of matrices, or a state-space object, as a step."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError, positive_number
from ioc_gym.problem.model import Model
from ioc_gym.problem.traits import Traits


def from_linear(system: Any, dt: float | None, action_space: Any, **keywords: Any) -> Model:
    """See `Model.from_linear`."""
    noise = keywords.get("noise")
    dt = None if dt is None else positive_number(dt, "dt")
    A, B = _matrices(system)
    n, m = B.shape
    # SciPy marks a continuous system by None, python-control by 0. Both allow True for a period.
    period = getattr(system, "dt", None)
    if period and dt is not None and period is not True and not np.isclose(period, dt):
        raise InputError(
            f"The system is discrete with a period of {period}, not dt={dt}. Leave dt out."
        )
    if hasattr(system, "A") and not period and dt is None:
        raise InputError(
            "The system is continuous. Pass dt=, the time for which an action is held."
        )
    if dt is not None and not period:
        from scipy.linalg import expm

        A, B = np.hsplit(expm(dt * np.block([[A, B], [np.zeros((m, n + m))]]))[:n], [n])
    if isinstance(noise, Sequence) and noise and len(noise) != n:
        raise InputError(
            f"noise has {len(noise)} laws, and is added to {n} states. Pass one for each."
        )
    if action_space is not None and getattr(action_space, "shape", (m,)) != (m,):
        raise InputError(f"action_space is {action_space}, but B has {m} columns. Make them agree.")
    states, unbounded = (spaces.Box(-np.inf, np.inf, (size,), np.float64) for size in (n, m))
    actions = unbounded if action_space is None else action_space
    keywords = {"state_space": states, "action_space": actions} | keywords
    return Model(partial(_step, A, B), **keywords, traits=Traits(dt=dt))


def _matrices(system: Any) -> tuple[Array, Array]:
    try:
        pair = (system.A, system.B) if hasattr(system, "A") else system
        A, B = (np.array(matrix, float) for matrix in pair)
    except (TypeError, ValueError):
        raise TypeError(
            f"system={system!r} is neither (A, B) nor a state-space object. Convert a transfer "
            "function with its to_ss(), or with control.ss."
        ) from None
    A, B = np.atleast_2d(A), B.reshape(-1, 1) if B.ndim < 2 else B
    if B.ndim != 2 or A.shape != (len(B), len(B)) or not np.isfinite(np.c_[A, B]).all():
        raise InputError(
            f"A has shape {A.shape} and B has shape {B.shape}. Pass finite matrices of shapes "
            "(states, states) and (states, actions)."
        )
    return A, B


def _step(A: Array, B: Array, x: Array, a: Array, w: Array | float = 0.0) -> Array:
    return x @ A.T + a @ B.T + w
