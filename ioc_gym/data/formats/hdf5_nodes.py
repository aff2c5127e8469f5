"""The groups and datasets of an HDF5 file, read on demand and never from another file."""

from __future__ import annotations

import contextlib
import copy
import functools
import math
import posixpath
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.formats.lazy import LazyArray
from ioc_gym.data.formats.limits import Allowance, check_claimed_size
from ioc_gym.errors import InputError, optional_import

MOST_LINKS = 16  # in a chain, as in HDF5 itself


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    with optional_import("h5py", "hdf5", f"Reading {path}").File(path, "r") as file:
        yield file


def member(group: Any, name: str, links: int = MOST_LINKS) -> Any:
    """`group[name]`, but with each link on the way looked at before it is followed."""
    node = group.file if name.startswith("/") else group
    for part in filter(None, name.split("/")):
        link = node.get(part, getlink=True)
        if hasattr(link, "filename"):
            raise _elsewhere(f"{posixpath.join(node.name, part)} in {group.file.filename}")
        if hasattr(link, "path") and not links:
            raise ValueError(f"the links to {name} go round in a circle")
        node = member(node, link.path, links - 1) if hasattr(link, "path") else node[part]
    return node


def tail(flags: Array, axis: int = 0) -> Array:
    """The run of true flags at the end."""
    return np.flip(np.logical_and.accumulate(np.flip(flags, axis), axis), axis)


class Dataset(LazyArray):
    """HDF5 invents values for what was never written. Where that is certain, they become NaN."""

    def __init__(self, node: Any, path: Path, total: Allowance) -> None:
        super().__init__(node.shape or (), node.dtype.itemsize, f"{node.name} in {path}", total)
        self.node, self.was_used = node, False

    def glance(self) -> Array:
        return copy.copy(self).values

    def decode(self) -> Array:
        self.was_used, node = True, self.node
        if node.external or node.is_virtual:
            raise _elsewhere(self.what)
        if self.is_hollow:
            raise InputError(
                f"{self.what} claims the shape {self.shape} but holds no data. Write it."
            )
        if node.chunks:  # A chunk is decompressed whole, and may be larger than its dataset.
            check_claimed_size(node.chunks, f"A chunk of {self.what}", node.dtype.itemsize)
        values = np.asarray(node[()])
        if values.dtype.kind != "f":
            return values
        if self.unallocated is not None:
            values[self.unallocated] = np.nan
        if node.fillvalue and self.ndim > 1 and (self.ndim > 2 or len(self) < self.shape[1]):
            # In a block or a transposed array, time runs along the second axis.
            filler = (values == node.fillvalue).all(-1 if self.ndim > 2 else 0, keepdims=True)
            np.copyto(values, np.nan, where=tail(filler, axis=1))
        return values

    @functools.cached_property
    def is_hollow(self) -> bool:
        return bool(self.shape and self.size and not self.node.id.get_storage_size())

    @functools.cached_property
    def unallocated(self) -> Array | None:
        """Which elements lie in chunks that the file does not hold, if any do."""
        if not (chunk := self.node.chunks):
            return None
        grid = [math.ceil(n / side) for n, side in zip(self.shape, chunk, strict=True)]
        if self.node.id.get_num_chunks() >= math.prod(grid):
            return None
        corners: list[tuple[int, ...]] = []
        self.node.id.chunk_iter(lambda stored: corners.append(stored.chunk_offset))
        missing = np.ones(self.shape, bool)
        for corner in corners:
            missing[tuple(slice(i, i + n) for i, n in zip(corner, chunk, strict=True))] = False
        return missing


def _elsewhere(what: str) -> InputError:
    return InputError(
        f"{what} holds no data, but a link to another file, which is never followed. Pass that "
        "file, or copy its data into this one."
    )
