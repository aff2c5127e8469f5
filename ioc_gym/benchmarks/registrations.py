"""Carry what the user has registered, with Gymnasium and with us, to another process."""

from __future__ import annotations

import copy
import functools
import pickle
import sys
import warnings
from collections.abc import Callable
from typing import Any

import cloudpickle
import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from ioc_gym.models.registry import adopt, registrations

Named = list[tuple[str, Any]]


def packed() -> bytes:
    """Each entry is pickled alone, so that one which cannot travel does not stop the others.

    cloudpickle keeps a class one class across pickles, so a model still finds its environment.
    """
    entries: Named = [(name, ({name: _without_main(s)}, {})) for name, s in gym.registry.items()]
    entries += [(str(env), ({}, {env: model})) for env, model in registrations().items()]
    return pickle.dumps((sys.path, _where_possible(cloudpickle.dumps, entries)))


@functools.lru_cache(maxsize=1)  # A cluster's worker outlives a sweep, and may serve two in turn.
def unpack(package: bytes) -> None:
    folders, parcels = pickle.loads(package)
    sys.path += [folder for folder in folders if folder not in sys.path]
    # All are opened first, since that imports modules, which must not have the last word.
    for _, (specs, models) in _where_possible(pickle.loads, parcels):
        gym.registry.update(specs)
        adopt(models)


def _without_main(spec: EnvSpec) -> EnvSpec:
    """A worker's `__main__` is not the user's script, so what that defines goes by value."""
    module, _, name = str(spec.entry_point).partition(":")
    if module == "__main__":
        spec = copy.copy(spec)
        spec.entry_point = getattr(sys.modules[module], name, spec.entry_point)
    return spec


def _where_possible(convert: Callable[[Any], Any], entries: Named) -> Named:
    converted = []
    for name, entry in entries:
        try:
            converted.append((name, convert(entry)))
        except Exception as error:
            warnings.warn(
                f"What is registered for {name} cannot be sent to workers ({error!r}). If runs "
                "need it, register it in the module that they import, or use one job.",
                stacklevel=2,
            )
    return converted
