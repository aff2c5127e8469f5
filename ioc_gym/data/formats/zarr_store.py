"""Zarr stores, as folders or zip files, such as Diffusion Policy's."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.formats.lazy import LazyArray, read_tree
from ioc_gym.data.formats.limits import Allowance, check_claimed_size, pickle_refusal
from ioc_gym.data.layouts.columns import Wanted
from ioc_gym.data.records.steps import Steps
from ioc_gym.errors import optional_import

_MARKS = {".zgroup", "zarr.json"}
METADATA = (".zarray", "zarr.json")


def is_zarr(names: Iterable[str]) -> bool:
    """By the names at the top of a folder or an archive."""
    return not _MARKS.isdisjoint(names)


def read_zarr(path: Path, wanted: Wanted, members: Iterable[str]) -> Steps:
    """`members` are the paths of its files. Only arrays that are used are opened, so that images
    may have codecs that are not installed."""
    zarr = optional_import("zarr", "zarr", f"The zarr store {path}")
    with contextlib.ExitStack() as stack:
        store: Any = str(path)
        if path.is_file():
            store = stack.enter_context(contextlib.closing(zarr.storage.ZipStore(path, mode="r")))
        total, arrays = Allowance(path), {}
        for member in members:
            folder, _, name = member.rpartition("/")
            if name in METADATA and folder:
                # A group has metadata too, and an unknown codec raises.
                with contextlib.suppress(KeyError, TypeError, ValueError):
                    array = zarr.open_array(store, path=folder, mode="r")
                    arrays[folder] = _Stored(array, path, total)
        return read_tree(arrays, wanted, f"The zarr store {path}")


class _Stored(LazyArray):
    def __init__(self, array: Any, path: Path, total: Allowance) -> None:
        super().__init__(array.shape, array.dtype.itemsize, f"{array.name} in {path}", total)
        self._array, self._path = array, path

    def decode(self) -> Array:
        codecs = str(getattr(self._array, "metadata", None) or vars(self._array).get("_meta"))
        if self._array.dtype.hasobject or "pickle" in codecs.lower():
            raise pickle_refusal(self._path)
        check_claimed_size(self._array.chunks, f"A chunk of {self.what}")
        return np.asarray(self._array[...])
