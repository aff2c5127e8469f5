"""Look things up among named arrays, which may be nested, or have slashes in their names.

Only what is asked for is read, so a lazy mapping may hold anything else.
"""

from __future__ import annotations

import contextlib
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ioc_gym.data.layouts.vocabulary import key
from ioc_gym.errors import InputError


class Tree(Mapping[str, Any]):
    """The members of a mapping, with those named `group/name` gathered under `group`."""

    def __init__(self, fields: Mapping[Any, Any], paths: Mapping[str, Any] | None = None) -> None:
        self._fields = fields
        self._paths = {str(name): name for name in fields} if paths is None else paths
        self._groups: dict[str, dict[str, Any]] = {}
        for path, name in self._paths.items():
            head, _, rest = path.partition("/")
            if key(path) == key(head):  # The slash is a unit's, as in "speed (m/s)".
                head, rest = path, ""
            self._groups.setdefault(head, {})[rest] = name
        self._keys = {key(name): name for name in reversed(self._groups)}

    @classmethod
    def of(cls, fields: Mapping[Any, Any]) -> Tree:
        return fields if isinstance(fields, cls) else cls(fields)

    def __iter__(self) -> Iterator[str]:
        return iter(self._groups)

    def __len__(self) -> int:
        return len(self._groups)

    def __contains__(self, name: object) -> bool:
        return name in self._groups

    def __getitem__(self, name: str) -> Any:
        members = self._groups[name]
        return self._fields[members[""]] if "" in members else Tree(self._fields, members)

    def first(self, keys: Sequence[str]) -> str | None:
        """The name of the first of these that is here, however it is spelled."""
        return next((self._keys[each] for each in keys if each in self._keys), None)

    def groups(self, names: Sequence[str]) -> dict[str, Mapping[Any, Any]]:
        """Those of these members that are here, and that have members of their own."""
        found = {}
        for name in names:
            with contextlib.suppress(InputError):  # What cannot be read, as a pickle, is no group.
                if name in self and isinstance(member := self[name], Mapping):
                    found[name] = member
        return found

    def find(self, path: str) -> Any:
        """What a user's name stands for, such as `Pos` or `obs/pos`; or None."""
        if name := (path if path in self else self.first([key(path)])):
            return self[name]
        for separator in "/.":
            head, found, rest = path.strip("/").partition(separator)
            if found and isinstance(group := self.find(head), Mapping):
                return Tree.of(group).find(rest)
        return None


class Records(Mapping[str, Any]):
    """Dicts, one a step, as a dict of arrays. What a record lacks is NaN, or blank."""

    def __init__(self, records: Sequence[Mapping[Any, Any]]) -> None:
        self._records = records
        self._names = dict.fromkeys(name for record in records for name in record)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(name)
        return stacked([record.get(name) for record in self._records])


def stacked(values: Sequence[Any]) -> Any:
    """One value a step, of which some may be None, as an array or as a dict of arrays."""
    example = next((value for value in values if value is not None), np.nan)
    if isinstance(example, Mapping):
        return Records([value if isinstance(value, Mapping) else {} for value in values])
    try:
        missing = "" if isinstance(example, str) else np.full(np.shape(example), np.nan)
        return np.array([missing if value is None else value for value in values])
    except (RuntimeError, TypeError, ValueError):
        return list(values)  # Whoever needs numbers says what is wrong.


class Pairs(list[tuple[Any, Any]]):
    """MATLAB's cells in two columns: an episode's observations and actions a row, or not."""


class Keyed(Mapping[Any, Any]):
    """Anything with `keys()`, such as a TensorDict, whose own iterator may give its rows."""

    def __init__(self, given: Any) -> None:
        self._given, self._keys = given, list(given.keys())

    def __iter__(self) -> Iterator[Any]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __getitem__(self, name: Any) -> Any:
        if name not in self._keys:
            raise KeyError(name)
        return by_keys(self._given[name])


def by_keys(given: Any) -> Any:
    """Plain dicts, our own mappings and tables stay as they are."""
    ours = isinstance(given, dict | ChainMap) or type(given).__module__.startswith("ioc_gym.")
    # Tianshou's Batch has its keys() through __getattr__, so its type does not show them.
    keyed = not hasattr(given, "dtypes") and callable(getattr(given, "keys", None))
    return Keyed(given) if keyed and not ours else given
