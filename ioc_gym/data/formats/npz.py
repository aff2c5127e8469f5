"""NumPy's files: npz archives (ours, imitation's or anyone's), and sets of npy files."""

from __future__ import annotations

import contextlib
import functools
import io
import math
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from ioc_gym._runtime import Array, PathLike
from ioc_gym.data.formats.lazy import Contents, LazyArray
from ioc_gym.data.formats.limits import Allowance, pickle_refusal
from ioc_gym.errors import InputError, opened
from ioc_gym.problem.schema import FREE_BYTES, MOST_INFLATION

NPY_MAGIC = npy.MAGIC_PREFIX


@contextlib.contextmanager
def read_npz(path: Path) -> Iterator[Contents]:
    with zipfile.ZipFile(path) as archive:
        if any(name.endswith(".pkl") for name in archive.namelist()):  # torch.save
            raise pickle_refusal(path, by_torch=True)
        if not (arrays := _members(archive, path)):
            raise InputError(f"{path} is a zip file without arrays. Unpack it first.")
        yield Contents(arrays)


def read_npy(path: Path, total: Allowance) -> Npy:
    return Npy(functools.partial(io.FileIO, path), path.stat().st_size, str(path), path, total)


@contextlib.contextmanager
def stored_arrays(path: PathLike, what: str) -> Iterator[dict[str, Array]]:
    """The arrays of one of our own files. Any trouble in using them is put down to the file."""
    try:
        with opened(path) as file, zipfile.ZipFile(file) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
            if unpacked > FREE_BYTES + MOST_INFLATION * Path(path).stat().st_size:
                raise ValueError(f"it unpacks to {unpacked:,} bytes")
            yield {name: array.values for name, array in _members(archive, Path(path)).items()}
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        ArithmeticError,
        AssertionError,
        EOFError,
        LookupError,
        MemoryError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(f"{path} is damaged or is no {what} ({error}). Save it again.") from error


def check_version(path: PathLike, version: Array, newest: int) -> None:
    if int(version) > newest:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {newest}. "
            "Upgrade ioc-gym."
        )


def _members(archive: zipfile.ZipFile, path: Path) -> dict[str, LazyArray]:
    allowance = Allowance(path)
    return {
        (name := entry.filename.removesuffix(".npy")): Npy(
            functools.partial(archive.open, entry),
            entry.file_size,
            f"The array {name!r} in {path}",
            path,
            allowance,
        )
        for entry in archive.infolist()
        if entry.filename.endswith(".npy")
    }


class Npy(LazyArray):
    def __init__(
        self, member: Callable[[], IO[bytes]], size: int, what: str, path: Path, total: Allowance
    ) -> None:
        with member() as file:
            try:
                old = npy.read_magic(file) == (1, 0)
                read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
                shape, _, dtype = read_header(file)
            except ValueError as error:
                raise InputError(f"{what} is damaged ({error}). Write it again.") from error
            self._is_whole = math.prod(shape) * dtype.itemsize <= size - file.tell()
        super().__init__(shape, dtype.itemsize, what, total)
        self._member, self._path, self.holds_objects = member, path, dtype.hasobject

    def decode(self) -> Array:
        if self.holds_objects:
            raise pickle_refusal(self._path)
        if not self._is_whole:
            raise InputError(
                f"{self.what} claims the shape {self.shape} but holds less. The file is damaged: "
                "write it again."
            )
        with self._member() as file:
            return npy.read_array(file, allow_pickle=False)
