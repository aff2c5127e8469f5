"""Look things up among named arrays, which may be nested, or have slashes in their names.

Only what is asked for is read, so a lazy mapping may hold anything else.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ioc_gym.data.formats.lazy import DataTable, OnDemand
from ioc_gym.data.layouts.vocabulary import key
from ioc_gym.errors import InputError

Path = tuple[str, ...]  # which is empty if it leads nowhere


class Tree(OnDemand):
    """The members of a mapping, with those named `group/name` gathered under `group`."""

    def __init__(self, fields: Mapping[Any, Any], paths: Mapping[str, Any] | None = None) -> None:
        self.table = fields if isinstance(fields, DataTable) else None
        groups: dict[str, dict[str, Any]] = {}
        for path, name in ({str(n): n for n in fields} if paths is None else paths).items():
            head, _, rest = path.partition("/")
            if self.table or key(path) == key(head):  # The slash is a unit's, as in "v (m/s)".
                head, rest = path, ""
            groups.setdefault(head, {})[rest] = name

        def member(name: str) -> Any:
            return fields[groups[name][""]] if "" in groups[name] else Tree(fields, groups[name])

        super().__init__(groups, member)
        self._keys = {key(name): name for name in reversed(groups)}

    @classmethod
    def of(cls, fields: Mapping[Any, Any]) -> Tree:
        return fields if isinstance(fields, cls) else cls(fields)

    def first(self, keys: Sequence[str]) -> str | None:
        """The name of the first of these that is here, however it is spelled."""
        return next((self._keys[each] for each in keys if each in self._keys), None)

    def group(self, name: str) -> Mapping[Any, Any]:
        """Empty unless that member is here, and has members of its own."""
        with contextlib.suppress(InputError):  # What cannot be read, as a pickle, is no group.
            if name in self and isinstance(member := self[name], Mapping):
                return member
        return {}

    def locate(self, name: str) -> Path:
        """Where a user's name leads, such as `Pos` or `obs/pos`."""
        if (own := name if name in self else self.first([key(name)])) is not None:
            return (own,)
        for separator in "/.":
            head, found, rest = name.strip("/").partition(separator)
            if found and (group := self.locate(head)) and (path := self.locate_in(group[0], rest)):
                return path
        return ()

    def locate_in(self, group: str | None, name: str) -> Path:
        path = Tree.of(self.group(group)).locate(name) if group else ()
        return (group, *path) if group and path else ()

    def at(self, path: Path) -> Any:
        return Tree.of(self[path[0]]).at(path[1:]) if path[1:] else self[path[0]]


def by_name(records: Sequence[Mapping[Any, Any]]) -> OnDemand:
    """Dicts, one a step, as a dict of arrays. What a record lacks is NaN, or blank."""
    names = itertools.chain.from_iterable(records)
    return OnDemand(names, lambda name: stacked([record.get(name) for record in records]))


def stacked(values: Sequence[Any]) -> Any:
    """One value a step, of which some may be None, as an array or as a dict of arrays."""
    if (example := next((value for value in values if value is not None), None)) is None:
        return None
    if isinstance(example, Mapping):
        return by_name([value if isinstance(value, Mapping) else {} for value in values])
    try:
        missing = "" if isinstance(example, str) else np.full(np.shape(example), np.nan)
        return np.array([missing if value is None else value for value in values])
    except (RuntimeError, TypeError, ValueError):
        return list(values)  # Whoever needs numbers says what is wrong.


def ndim_of(value: Any) -> int:
    try:
        return int(np.ndim(value))
    except (RuntimeError, TypeError, ValueError):  # Ragged, so it holds sequences.
        return 2
