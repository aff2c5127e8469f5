"""Arrays that show their shape, and are decoded only if they are used and within the limits."""

from __future__ import annotations

import abc
import functools
import math
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.formats.limits import Allowance, check_claimed_size, claimed_numbers
from ioc_gym.data.layouts.coercion import as_steps
from ioc_gym.data.layouts.columns import Wanted
from ioc_gym.data.records.steps import Steps


class LazyArray(abc.ABC):
    def __init__(self, shape: tuple[int, ...], item_bytes: int, what: str, total: Allowance):
        self.shape, self.ndim, self.size, self.what = shape, len(shape), math.prod(shape), what
        self._item_bytes, self._total = item_bytes, total

    @abc.abstractmethod
    def decode(self) -> Array: ...

    @functools.cached_property
    def values(self) -> Array:
        check_claimed_size(self.shape, self.what, self._item_bytes)
        self._total.claim(claimed_numbers(self.shape, self._item_bytes))
        return self.decode()

    def glance(self) -> Array:
        """The values, for a look that does not count as using them."""
        return self.values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        try:
            values = self.values
        except Exception as error:
            raise _Unreadable(error) from error
        return np.array(values, dtype) if copy else np.asarray(values, dtype)

    def __repr__(self) -> str:
        return self.what if self.shape else str(np.asarray(self))

    def __len__(self) -> int:
        return self.shape[0] if self.shape else 0

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]


class _Unreadable(Exception):
    """Carries a file's fault past code that takes a ValueError to mean "these are no numbers"."""


def read_tree(tree: Any, wanted: Wanted, source: str) -> Steps:
    try:
        return as_steps(tree, wanted, source)
    except _Unreadable as carrier:
        raise carrier.args[0] from None
