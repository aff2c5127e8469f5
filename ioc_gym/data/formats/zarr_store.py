"""Zarr stores, as folders or zip files, such as Diffusion Policy's."""

from __future__ import annotations

import contextlib
import functools
import posixpath
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.formats.faults import pickle_refusal
from ioc_gym.data.formats.lazy import LazyArray
from ioc_gym.data.formats.limits import Allowance
from ioc_gym.errors import InputError, optional_import

_MARKS = {".zgroup", "zarr.json"}
_METADATA = (".zarray", "zarr.json")


def is_zarr(names: Iterable[str]) -> bool:
    """By the names at the top of a folder or an archive."""
    return not _MARKS.isdisjoint(names)


@contextlib.contextmanager
def read_zarr(path: Path) -> Iterator[dict[str, LazyArray]]:
    zarr = optional_import("zarr", "zarr", f"The zarr store {path}")
    store: Any = str(path)
    if path.is_file():
        with zipfile.ZipFile(path) as archive:
            store, members = zarr.storage.ZipStore(path, mode="r"), archive.namelist()
    else:
        members = [e.relative_to(path).as_posix() for n in _METADATA for e in path.rglob(n)]
    folders = {posixpath.dirname(e) for e in members if posixpath.basename(e) in _METADATA}
    if not (names := sorted(folders - set(map(posixpath.dirname, folders)) - {""})):
        raise InputError(f"The zarr store {path} holds no arrays. Write it again.")
    total = Allowance(path)
    with contextlib.closing(store) if path.is_file() else contextlib.nullcontext():
        yield {name: _array(store, name, path, total) for name in names}


def _array(store: Any, name: str, path: Path, total: Allowance) -> LazyArray:
    """One that is not used, such as an image, may have a codec that is not installed."""
    import zarr

    what = f"{name} in the zarr store {path}"
    try:
        array = zarr.open_array(store, path=name, mode="r")
    except (KeyError, TypeError, ValueError) as error:
        # With so many axes it passes for an image, unless it is asked for.
        return LazyArray(what, (1,) * 5, float, total, functools.partial(_refuse, what, error))

    def decode() -> Array:
        layout = getattr(array, "metadata", array)  # Zarr 2 has these on the array itself.
        codecs = [getattr(layout, name, None) for name in ("filters", "compressor", "codecs")]
        if array.dtype.hasobject or "pickle" in str(codecs).lower():
            raise pickle_refusal(path)
        Allowance(f"A chunk of {what}").claim_array(array.chunks)
        return np.asarray(array[...])

    return LazyArray(what, array.shape, array.dtype, total, decode)


def _refuse(what: str, why: Exception) -> Array:
    raise InputError(f"{what} cannot be opened ({why}). Install its codec, or write with another.")
