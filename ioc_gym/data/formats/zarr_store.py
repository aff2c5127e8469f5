"""Zarr stores, as folders or zip files, such as Diffusion Policy's."""

from __future__ import annotations

import contextlib
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.formats.lazy import Contents, LazyArray
from ioc_gym.data.formats.limits import Allowance, check_claimed_size, pickle_refusal
from ioc_gym.errors import InputError, optional_import

_MARKS = {".zgroup", "zarr.json"}
_METADATA = (".zarray", "zarr.json")


def is_zarr(names: Iterable[str]) -> bool:
    """By the names at the top of a folder or an archive."""
    return not _MARKS.isdisjoint(names)


@contextlib.contextmanager
def read_zarr(path: Path) -> Iterator[Contents]:
    """Arrays that are not used, such as images, may have codecs that are not installed."""
    zarr = optional_import("zarr", "zarr", f"The zarr store {path}")
    with contextlib.ExitStack() as stack:
        store: Any = str(path)
        if path.is_file():
            members = stack.enter_context(zipfile.ZipFile(path)).namelist()
            store = zarr.storage.ZipStore(path, mode="r")
        else:
            members = [e.relative_to(path).as_posix() for n in _METADATA for e in path.rglob(n)]
        total, arrays = Allowance(path), dict[str, LazyArray]()
        folders = {e.rpartition("/")[0] for e in members if e.rpartition("/")[2] in _METADATA}
        for name in sorted(folders - {each.rpartition("/")[0] for each in folders} - {""}):
            what = f"{name} in the zarr store {path}"
            try:
                arrays[name] = _Stored(
                    zarr.open_array(store, path=name, mode="r"), what, path, total
                )
            except (KeyError, TypeError, ValueError) as error:
                arrays[name] = _Unopened(f"{what} cannot be opened ({error})", total)
        if not arrays:
            raise InputError(f"The zarr store {path} holds no arrays. Write it again.")
        if path.is_file():  # Opening an array has opened it.
            stack.callback(store.close)
        yield Contents(arrays)


class _Unopened(LazyArray):
    """It has more axes than a vector, and so passes for an image unless it is asked for."""

    def __init__(self, what: str, total: Allowance) -> None:
        super().__init__((1,) * 5, 1, what, total)

    def decode(self) -> Array:
        raise InputError(f"{self.what}. Install its codec, or write it with another.")


class _Stored(LazyArray):
    def __init__(self, array: Any, what: str, path: Path, total: Allowance) -> None:
        super().__init__(array.shape, array.dtype.itemsize, what, total)
        self._array, self._path = array, path

    def decode(self) -> Array:
        array = self._array
        layout = getattr(array, "metadata", array)  # Zarr 2 has these on the array itself.
        codecs = [getattr(layout, name, None) for name in ("filters", "compressor", "codecs")]
        if array.dtype.hasobject or "pickle" in str(codecs).lower():
            raise pickle_refusal(self._path)
        check_claimed_size(array.chunks, f"A chunk of {self.what}")
        return np.asarray(array[...])
