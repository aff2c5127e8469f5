"""NumPy's files: npz archives (ours, imitation's or anyone's), and sets of npy files."""

from __future__ import annotations

import contextlib
import functools
import io
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from ioc_gym._runtime import Array, PathLike
from ioc_gym.data.formats.faults import faults_of, pickle_refusal
from ioc_gym.data.formats.lazy import LazyArray
from ioc_gym.data.formats.limits import Allowance
from ioc_gym.errors import InputError, opened
from ioc_gym.problem.schema import FREE_BYTES, MOST_INFLATION

NPY_MAGIC = npy.MAGIC_PREFIX


@contextlib.contextmanager
def read_npz(path: Path) -> Iterator[dict[str, LazyArray]]:
    with zipfile.ZipFile(path) as archive:
        if any(name.endswith(".pkl") for name in archive.namelist()):  # torch.save
            raise pickle_refusal(path, "torch")
        if not (arrays := _members(archive, path)):
            raise InputError(f"{path} is a zip file without arrays. Unpack it first.")
        yield arrays


def read_npy(path: Path, total: Allowance) -> LazyArray:
    return _array(functools.partial(io.FileIO, path), str(path), path, total)


@contextlib.contextmanager
def stored_arrays(path: PathLike, what: str) -> Iterator[dict[str, Array]]:
    """The arrays of one of our own files. Any trouble in using them is put down to the file."""
    with faults_of(path, f"is no {what}"), opened(path) as file, zipfile.ZipFile(file) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > FREE_BYTES + MOST_INFLATION * Path(path).stat().st_size:
            raise ValueError(f"it unpacks to {unpacked:,} bytes")
        yield {name: array.values for name, array in _members(archive, Path(path)).items()}


def check_version(path: PathLike, version: Array, newest: int) -> None:
    if int(version) > newest:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {newest}. "
            "Upgrade ioc-gym."
        )


def _members(archive: zipfile.ZipFile, path: Path) -> dict[str, LazyArray]:
    total, arrays = Allowance(path), {}
    for entry in archive.infolist():
        if entry.filename.endswith(".npy"):
            name, member = entry.filename[: -len(".npy")], functools.partial(archive.open, entry)
            what = f"The array {name!r} in {path}"
            arrays[name] = _array(member, what, path, total)
    return arrays


def _array(member: Callable[[], IO[bytes]], what: str, path: Path, total: Allowance) -> LazyArray:
    """`member` opens the array's bytes. Should they end too soon, NumPy says so."""
    with faults_of(what), member() as file:
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)

    def decode() -> Array:
        if dtype.hasobject:
            raise pickle_refusal(path)
        with member() as file:
            return npy.read_array(file, allow_pickle=False)

    return LazyArray(what, shape, dtype, total, decode)
