"""`Model.from_data`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array, Seed, one_blas_thread, rms
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.samples import to_samples
from ioc_gym.errors import InputError, ModelWarning, percent
from ioc_gym.estimators.learnt.kernel import KernelRegression
from ioc_gym.estimators.learnt.model import fitted, learnt_from, transitions_of
from ioc_gym.models.registry import copies_of
from ioc_gym.problem.model import Model, renamed, viewed
from ioc_gym.problem.trajectory import Trajectory

FEWEST_STEPS = 100
FREEDOM = 0.15  # of an action's spread, which the states must leave open to show its effect
EVIDENT = 5  # standard errors


@one_blas_thread()
def from_data(given: Any, env: Any, rng: Seed, keywords: Mapping[str, Any]) -> Model:
    rng, names = np.random.default_rng(rng), (keywords["state_names"], keywords["action_names"])
    if env is None:
        return _from_logs(Demonstrations.of(given), keywords, rng)
    real = renamed(copies_of(env), *names)
    samples = to_samples(Demonstrations.of(given, real), real)[0]
    model, fault, _ = learnt_from(real, samples, 1, rng)
    if model is real:
        raise InputError(f"No model was learnt: {fault}. Check that the environment uses them.")
    if fault:
        text = f"The learnt model is not good: {fault}. Pass the environment itself as venv=."
        warnings.warn(text, ModelWarning, stacklevel=4)
    return viewed(model, real.view)


def _from_logs(log: Demonstrations, keywords: Mapping[str, Any], rng: np.random.Generator) -> Model:
    if isinstance(log.observations, Mapping) or not log.actions.size:
        raise InputError(
            "A model needs a row of states and an action a step. Log those, or pass env=."
        )
    states = spaces.Box(-np.inf, np.inf, log.observations.shape[1:], np.float64)
    if not np.ptp(log.actions, axis=0).all():
        raise InputError("An action never changes, so its effect is unknown. Pass env= too.")
    ranges = spaces.Box(log.actions.min(axis=0), log.actions.max(axis=0), dtype=np.float64)
    given = {**keywords, "action_space": keywords["action_space"] or ranges}
    like = Model(lambda x, a: x, states, **given)
    if len((seen := transitions_of(to_samples(log, like)[0])).over) < FEWEST_STEPS:
        raise InputError(
            f"The logs have {len(seen.over)} steps whose next state is known, and a model needs "
            f"{FEWEST_STEPS}. Pass more whole episodes, or env= too."
        )
    return fitted(like, seen, ~_moved(seen, _innovations(like, seen, rng)), rng, ends=None)


def _innovations(model: Model, seen: Trajectory, rng: np.random.Generator) -> Array:
    """What the states leave of the actions. Only that tells their effects from the states' own."""
    innovations = KernelRegression(seen.states, seen.actions, rng).errors
    if (shares := rms(innovations, axis=0) / seen.actions.std(axis=0)).min() < FREEDOM:
        raise InputError(
            f"The states foretell {model.action_names[shares.argmin()]!r} to within "
            f"{percent(shares.min())} of its spread, so these logs do not show what another action "
            "would have done. Pass env= too, or add episodes with noise in their actions."
        )
    return innovations


def _moved(seen: Trajectory, innovations: Array) -> Array:
    """The states that the actions move, or that depend on such a state (Granger, 1969)."""
    count, changes = seen.states.shape[1], seen.following - seen.states
    design = np.c_[seen.states - seen.states.mean(axis=0), innovations, np.ones(len(innovations))]
    inverse = np.linalg.pinv(design)
    slopes = inverse @ changes
    # Errors that hold for noise of any size at each step, and at least the logs' rounding.
    noise = np.abs(changes - design @ slopes) + np.finfo(np.float32).eps * np.abs(seen.following)
    depends = np.abs(slopes) > EVIDENT * np.sqrt(inverse**2 @ noise**2)
    moved = depends[count:-1].any(axis=0)
    for _ in range(count):
        moved |= depends[:count][moved].any(axis=0)
    if not moved.any():
        raise InputError(
            "No action has a clear effect on a state in these logs. Check that each action stands "
            "beside the state in which it was taken, or pass env= too."
        )
    return np.asarray(moved)
