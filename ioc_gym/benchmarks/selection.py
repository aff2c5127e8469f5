"""Look up what the user has named."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from ioc_gym.errors import InputError, listed

F = TypeVar("F", bound=Callable[..., Any])


def selected(given: Iterable[str], families: Mapping[str, str], argument: str) -> list[str]:
    """The keys of `families` that are given, or whose family is."""
    names = []
    for entry in as_list(given):
        if not (found := [name for name, family in families.items() if entry in (name, family)]):
            known = dict.fromkeys([*families, *families.values()])
            raise InputError(f"{argument} has {entry!r}. Pass some of {listed(known)}.")
        names += found
    return names


def by_name(given: Iterable[str | F], known: Mapping[str, F], argument: str) -> dict[str, F]:
    """Functions of the user's own, and those of ours that are named."""
    chosen: dict[str, F] = {}
    for entry in as_list(given):
        name = name_of(entry) if callable(entry) else short(str(entry))
        if (function := entry if callable(entry) else known.get(name)) is None:
            raise InputError(f"{argument} has {entry!r}. Pass a function, or {listed(known)}.")
        if chosen.setdefault(name, function) is not function:
            raise InputError(f"{argument} has two entries called {name!r}. Rename your function.")
    return chosen


def as_list(given: Any) -> list[Any]:
    return [given] if isinstance(given, str) or callable(given) else list(given)


def name_of(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)


def short(name: str) -> str:
    return name.removeprefix("ioc_gym/").removesuffix("-v0")
