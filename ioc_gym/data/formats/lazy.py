"""What formats yield: named arrays and tables, decoded only if used and within the limits."""

from __future__ import annotations

import functools
import math
from collections import UserDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.formats.faults import faults_of
from ioc_gym.data.formats.limits import Allowance

Shape = tuple[int, ...]
# What a column holds: arrays or records; perhaps whole numbers or a few words; or anything else.
Kind = Literal["vectors", "labels", "other"]
Decode = Callable[[list[str]], Mapping[str, Any]]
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


class OnDemand(UserDict[str, Any]):
    """A mapping that knows its names, and reads each member when it is first looked up."""

    def __init__(self, names: Iterable[str], read: Callable[[str], Any]) -> None:
        self.data, self._read = dict.fromkeys(names), functools.cache(read)

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        return self._read(name)


class DataTable(OnDemand):
    """Columns of one length, of which several are decoded at once by `decode`.

    Attributes:
        header: their names, which may repeat.
        kinds: what each holds, as far as that shows before it is decoded.
        faults: what keeps a decoded column from being numbers, as a message.
    """

    def __init__(self, header: Sequence[str], kinds: Iterable[Kind], decode: Decode) -> None:
        super().__init__(header, lambda name: self.load([name])[name])
        self.header, self.kinds = header, dict(zip(header, kinds, strict=True))
        self.faults: dict[str, str] = {}
        self._decode, self._columns = decode, dict[str, Any]()

    @classmethod
    def of(cls, columns: Mapping[str, Any]) -> DataTable:
        flat = (getattr(values, "ndim", 0) == 1 for values in columns.values())
        return cls(list(columns), ("labels" if e else "vectors" for e in flat), lambda _: columns)

    def load(self, names: Iterable[str]) -> Mapping[str, Any]:
        if lacking := [name for name in dict.fromkeys(names) if name not in self._columns]:
            self._columns.update(self._decode(lacking))
        return self._columns


class Pairs(list[tuple[Any, Any]]):
    """MATLAB's cells in two columns: an episode's observations and actions a row, or not."""


class Sheets(dict[str, DataTable]):
    """Those of a workbook, of which only some may hold steps."""
