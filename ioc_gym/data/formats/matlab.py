"""MATLAB files: structs become dicts, and cell arrays and struct arrays become lists."""

from __future__ import annotations

import contextlib
import io
import re
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.formats.hdf5 import dataset, member, opened
from ioc_gym.data.formats.lazy import LazyArray, OnDemand, Pairs, Shape
from ioc_gym.data.formats.limits import Allowance
from ioc_gym.errors import InputError

HEADER_BYTES, TAG_BYTES, COMPRESSED = 128, 8, 15
BLOCK_BYTES = 2**14  # which zlib inflates to 16 MiB at most
_OBJECTS = {"", "None"}  # the names that SciPy gives to what only MATLAB can open
_NUMBERS = re.compile(r"double|single|logical|u?int\d+")  # classes


def is_version_5(head: bytes) -> bool:
    """Versions 6 and 7 are laid out as 5 is."""
    return any(head[:4]) and head[124:HEADER_BYTES] in (b"\0\1IM", b"\1\0MI")


@contextlib.contextmanager
def read_version_5(path: Path) -> Iterator[Any]:
    from scipy.io import matlab

    total = Allowance(path)
    Allowance(path).claim(path.stat().st_size // 8)  # The file is held whole.
    with path.open("rb") as file:
        streams = dict(matlab.varmats_from_mat(file))
    names = [name for name in streams if name not in _OBJECTS]
    try:
        yield OnDemand(names, lambda name: _variable(streams[name], name, path, total))
    except InputError as error:
        if _OBJECTS.isdisjoint(streams):
            raise
        raise InputError(
            f"{path} holds objects, such as a table or a timeseries, which only MATLAB can open. "
            f"Save their numbers instead, such as ts.Data. Apart from those: {error}"
        ) from error


@contextlib.contextmanager
def read_version_7_3(path: Path) -> Iterator[Any]:
    with opened(path) as file:
        yield _from_hdf5(file, path, Allowance(path))


def _matrix(what: str, shape: Shape, total: Allowance, read: Callable[[], Array]) -> LazyArray:
    shape = _plain_shape(shape)
    return LazyArray(what, shape, float, total, lambda: read().reshape(shape))


def _plain_shape(shape: Shape) -> Shape:
    """MATLAB has no vectors, only matrices with one row or one column."""
    return (shape[0] * shape[1],) if len(shape) == 2 and 1 in shape else shape


def _variable(stream: io.BytesIO, name: str, path: Path, total: Allowance) -> Any:
    from scipy.io import whosmat

    [(_, shape, kind)], what = whosmat(stream), f"The variable {name!r} in {path}"
    if _NUMBERS.fullmatch(kind):
        return _matrix(what, shape, total, lambda: _load(stream, name, Allowance(what)))
    if kind not in ("struct", "cell"):
        return None
    total.claim_array(shape)
    return _from_scipy(_load(stream, name, total), total)


def _load(stream: io.BytesIO, name: str, total: Allowance) -> Array:
    """No header tells how much a struct holds, so it is first inflated and counted in blocks."""
    from scipy.io import loadmat

    stream.seek(0)
    order = "<" if stream.read(HEADER_BYTES).endswith(b"IM") else ">"
    kind, _ = struct.unpack(f"{order}II", stream.read(TAG_BYTES))
    inflate = zlib.decompressobj().decompress if kind == COMPRESSED else bytes
    while block := stream.read(BLOCK_BYTES):
        total.claim(len(inflate(block)) // 8)
    return loadmat(stream)[name]


def _from_scipy(value: Any, total: Allowance) -> Any:
    if type(value) is not np.ndarray:  # A sparse matrix, a function or an object.
        return None
    if fields := value.dtype.names:
        records = value.ravel("F")
        structs = [{f: _from_scipy(each[f], total) for f in fields} for each in records]
        if {"label", "values"} <= set(fields):  # Simulink's signals
            labels = ("".join(map(str, np.ravel(each["label"]))) for each in structs)
            named = zip(labels, structs, strict=True)
            return {name or f"signal{i}": each["values"] for i, (name, each) in enumerate(named, 1)}
        if len(structs) != 1:
            return structs
        has_signals = isinstance((record := structs[0]).get("signals"), dict)
        return record | record.pop("signals") if has_signals else record
    if value.dtype == object:
        return _cells([_from_scipy(cell, total) for cell in value.ravel("F")], value.shape)
    if value.itemsize < 8:
        total.claim(value.size)  # It will grow as it becomes doubles.
    return value.reshape(_plain_shape(value.shape))


def _from_hdf5(node: Any, path: Path, total: Allowance) -> Any:
    """Version 7.3 reverses the axes, and keeps the items of cells and struct arrays elsewhere."""

    def referred(references: Any) -> list[Any]:
        return [node.file[each] for each in dataset(references, path, total).values.flat]

    def as_struct(fields: dict[str, Any]) -> OnDemand:
        return OnDemand(fields, lambda name: _from_hdf5(fields[name], path, total))

    if node.attrs.get("MATLAB_empty"):
        return np.empty(0)
    if isinstance(node, Mapping):
        fields = {name: member(node, name) for name in node if not name.startswith("#")}
        if not fields or not all(map(_is_field_of_many, fields.values())):
            return as_struct(fields)
        rows = zip(*map(referred, fields.values()), strict=True)
        return [as_struct(dict(zip(fields, row, strict=True))) for row in rows]
    if node.dtype == object:
        return _cells([_from_hdf5(each, path, total) for each in referred(node)], node.shape[::-1])
    if not _NUMBERS.fullmatch(np.array(node.attrs.get("MATLAB_class", "double"), str).item()):
        return None
    stored = dataset(node, path, Allowance(path))
    return _matrix(stored.what, stored.shape[::-1], total, lambda: stored.values.T)


def _is_field_of_many(node: Any) -> bool:
    """A struct array's field is references with no class, whereas a cell array has one."""
    return getattr(node, "dtype", None) == np.object_ and "MATLAB_class" not in node.attrs


def _cells(items: list[Any], shape: Shape) -> Any:
    """`items` come a column at a time. A cell array of two columns has a pair in each row."""
    if len(shape) == 2 and shape[0] > 1 and shape[1] == 2:
        return Pairs(zip(items[: shape[0]], items[shape[0] :], strict=True))
    return items[0] if len(items) == 1 and isinstance(items[0], Mapping) else items
