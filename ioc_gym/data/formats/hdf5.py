"""HDF5 files, whose groups and datasets are read on demand and never from another file."""

from __future__ import annotations

import contextlib
import posixpath
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.formats.lazy import ATTRIBUTE, LazyArray, OnDemand
from ioc_gym.data.formats.limits import Allowance
from ioc_gym.errors import InputError, optional_import

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
MOST_LINKS = 16  # in a chain, as in HDF5 itself


def is_hdf5(path: Path) -> bool:
    """A block of the writer's own may come first, of 512 bytes or any doubling of that."""
    starts = (0, *(2**power for power in range(9, path.stat().st_size.bit_length())))
    return any(HDF5_MAGIC in np.fromfile(path, "S8", count=1, offset=start) for start in starts)


@contextlib.contextmanager
def read_hdf5(path: Path) -> Iterator[OnDemand]:
    total = Allowance(path)

    def members(group: Any) -> OnDemand:
        def read(name: str) -> Any:
            if name in attributes:
                return group.attrs[attributes[name]]
            if isinstance(node := member(group, name), Mapping):
                return members(node)
            return dataset(node, path, total) if hasattr(node, "shape") else None

        attributes = {ATTRIBUTE + name: name for name in group.attrs}
        return OnDemand([*group, *attributes], read)

    with opened(path) as file:
        yield members(file)


def opened(path: Path) -> Any:
    return optional_import("h5py", "hdf5", f"Reading {path}").File(path, "r")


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


def dataset(node: Any, path: Path, total: Allowance) -> LazyArray:
    what = f"{node.name} in {path}"
    return LazyArray(what, node.shape or (), node.dtype, total, lambda: _decoded(node, what))


def _decoded(node: Any, what: str) -> Array:
    """HDF5 invents values for what was never written. Where that shows, they become NaN."""
    if node.external or node.is_virtual:
        raise _elsewhere(what)
    if node.shape and node.size and not node.id.get_storage_size():
        raise InputError(f"{what} claims the shape {node.shape} but holds no data. Write it.")
    if node.chunks:  # A chunk is decompressed whole, and may be larger than its dataset.
        Allowance(f"A chunk of {what}").claim_array(node.chunks, node.dtype.itemsize)
    values = np.asarray(node[()])
    if values.dtype.kind not in "iuf" or not values.ndim:
        return values
    unwritten = _unallocated(node) | _filled(values, node.fillvalue)
    return np.where(unwritten, np.nan, values) if np.any(unwritten) else values


def _unallocated(node: Any) -> Array | bool:
    """Which elements lie in chunks that the file does not hold."""
    chunk = node.chunks
    if not chunk or node.id.get_num_chunks() >= np.ceil(np.divide(node.shape, chunk)).prod():
        return False
    missing, stored = np.ones(node.shape, bool), list[Any]()
    node.id.chunk_iter(stored.append)
    for corner in (each.chunk_offset for each in stored):
        missing[tuple(map(slice, corner, np.add(corner, chunk).astype(int)))] = False
    return missing


def _filled(values: Array, fill: float) -> Array | bool:
    """Where a chosen fill value stands for nothing. One that is like the data, as an action's
    bound is, counts only if it fills whole steps up to the end."""
    if not fill or not (same := values == fill).any():
        return False
    if abs(fill) > 2 * np.abs(values[~same]).max(initial=0):
        return same
    transposed = values.ndim == 2 and len(values) < values.shape[1]
    steps = same.all(0 if transposed else -1, keepdims=True) if values.ndim > 1 else same
    time = int(transposed or values.ndim > 2)
    return np.flip(np.logical_and.accumulate(np.flip(steps, time), time), time)


def _elsewhere(what: str) -> InputError:
    return InputError(
        f"{what} holds no data, but a link to another file, which is never followed. Pass that "
        "file, or copy its data into this one."
    )
