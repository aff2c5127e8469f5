"""What formats yield: named arrays and tables, decoded only if used and within the limits."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.formats.faults import faults_of
from ioc_gym.data.formats.limits import Allowance

Shape = tuple[int, ...]
ATTRIBUTE = "the attribute "  # before the name of one, so that it cannot pass for the data


class LazyArray:
    """An array of a file, which `decode` gives once the `total` of that file allows it."""

    def __init__(
        self, what: str, shape: Shape, dtype: Any, total: Allowance, decode: Callable[[], Array]
    ) -> None:
        self.shape, self.ndim, self.size = shape, len(shape), math.prod(shape)
        self.what, self.stored_as, self._total, self._decode = what, np.dtype(dtype), total, decode

    @functools.cached_property
    def values(self) -> Array:
        self._total.claim_array(self.shape, self.stored_as.itemsize)
        return self._decode()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        with faults_of(self.what):  # Or a caller would take a ValueError to mean "no numbers".
            values = self.values
        return np.array(values, dtype) if copy else np.asarray(values, dtype)

    def __len__(self) -> int:
        return self.shape[0] if self.shape else 0

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]


class OnDemand(Mapping[str, Any]):
    """Each member is read when it is first looked up."""

    def __init__(self, names: Iterable[str], read: Callable[[str], Any]) -> None:
        self._names, self._read = dict.fromkeys(names), functools.cache(read)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(name)
        return self._read(name)


class DataTable(OnDemand):
    """Columns of one length, of which several are decoded at once by `decode`.

    Attributes:
        header: their names, which may repeat.
        vectors: those whose cells hold arrays or records.
        repetitive: those that may hold whole numbers or a few words.
        faults: what keeps a decoded column from being numbers, as a message.
    """

    def __init__(
        self,
        header: Sequence[str],
        decode: Callable[[list[str]], Mapping[str, Any]],
        vectors: Collection[str],
        repetitive: Collection[str],
    ) -> None:
        super().__init__(header, lambda name: self.load([name])[name])
        self.header, self.vectors, self.repetitive = list(header), vectors, repetitive
        self.faults: dict[str, str] = {}
        self._decode, self._columns = decode, dict[str, Any]()

    @classmethod
    def of(cls, columns: Mapping[str, Any]) -> DataTable:
        scalars = [name for name, values in columns.items() if getattr(values, "ndim", 0) == 1]
        return cls(list(columns), lambda _: columns, columns.keys() - set(scalars), scalars)

    def load(self, names: Iterable[str]) -> Mapping[str, Any]:
        if lacking := [name for name in dict.fromkeys(names) if name not in self._columns]:
            self._columns.update(self._decode(lacking))
        return self._columns


class Pairs(list[tuple[Any, Any]]):
    """MATLAB's cells in two columns: an episode's observations and actions a row, or not."""


class Sheets(dict[str, DataTable]):
    """Those of a workbook, of which only some may hold steps."""


class Contents(NamedTuple):
    """What a file holds, and sentences on what was left out."""

    tree: Any
    notes: Sequence[str] = ()
