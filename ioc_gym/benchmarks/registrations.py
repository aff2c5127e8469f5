"""Carry what the user has registered, with Gymnasium and with us, to another process."""

from __future__ import annotations

import copy
import functools
import pickle
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import cloudpickle
import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from ioc_gym.models.registry import adopt, registrations


def packed() -> bytes:
    """Each entry is pickled alone, so that one which cannot travel does not stop the others.

    cloudpickle keeps a class one class across pickles, so a model still finds its environment.
    """
    parcels = []
    for name, specs, models in _entries():
        try:
            parcels.append((name, cloudpickle.dumps((specs, models))))
        except Exception as error:
            _warn(name, error)
    return pickle.dumps((sys.path, parcels))


@functools.lru_cache(maxsize=1)  # A cluster's worker outlives a sweep, and may serve two in turn.
def unpack(package: bytes) -> None:
    folders, parcels = pickle.loads(package)
    sys.path += [folder for folder in folders if folder not in sys.path]
    # Opening imports modules, whose own registrations must not have the last word.
    opened = []
    for name, parcel in parcels:
        try:
            opened.append(pickle.loads(parcel))
        except Exception as error:
            _warn(name, error)
    for specs, models in opened:
        gym.registry.update(specs)
        adopt(models)


def _entries() -> Iterator[tuple[str, dict[str, EnvSpec], dict[Any, Any]]]:
    for name, spec in list(gym.registry.items()):
        yield name, {name: _without_main(spec)}, {}
    for key, entry in registrations().items():
        yield getattr(key, "__name__", str(key)), {}, {key: entry}


def _without_main(spec: EnvSpec) -> EnvSpec:
    """A worker's `__main__` is not the user's script, so what that defines goes by value."""
    module, _, name = str(spec.entry_point).partition(":")
    if module == "__main__":
        spec = copy.copy(spec)
        spec.entry_point = getattr(sys.modules[module], name, spec.entry_point)
    return spec


def _warn(name: str, error: Exception) -> None:
    warnings.warn(
        f"What is registered for {name} cannot be sent to workers ({type(error).__name__}: "
        f"{error}). If runs need it, register it in the module that they import, or use one job.",
        stacklevel=2,
    )
