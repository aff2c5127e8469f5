"""npz archives: ours, imitation's, stable-baselines' and plain ones."""

from __future__ import annotations

import contextlib
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

from numpy.lib import format as npy

from ioc_gym._runtime import Array, PathLike
from ioc_gym.data.container.fields import from_fields
from ioc_gym.data.container.steps import Steps
from ioc_gym.data.formats.limits import check_claimed_size, pickle_refusal
from ioc_gym.errors import InputError


def read_npz(path: Path) -> Steps:
    with zipfile.ZipFile(path) as archive:
        if any(name.endswith(".pkl") for name in archive.namelist()):  # torch.save
            raise pickle_refusal(path, by_torch=True)
        if not any(name.endswith(".npy") for name in archive.namelist()):
            raise InputError(
                f"{path} is a zip file without arrays. Unpack it, or export a workbook as CSV."
            )
        return from_fields(Arrays(archive, path), str(path))


@contextlib.contextmanager
def stored_arrays(path: PathLike, what: str) -> Iterator[dict[str, Array]]:
    """The arrays of one of our own files. Any trouble in using them is put down to the file."""
    try:
        with zipfile.ZipFile(path) as archive:
            yield dict(Arrays(archive, Path(path)))
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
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


class Arrays(Mapping[str, Array]):
    """Reads an array only when asked, and only once its header has been checked."""

    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self._archive, self._path = archive, path
        self._names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, name: str) -> Array:
        what, entry = f"The array {name!r} in {self._path}", self._archive.getinfo(f"{name}.npy")
        with self._archive.open(entry) as file:
            old = npy.read_magic(file) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
                file
            )
            if dtype.hasobject:
                raise pickle_refusal(self._path)
            check_claimed_size(shape, what, dtype.itemsize)
            if math.prod(shape) * dtype.itemsize > entry.file_size:
                raise InputError(
                    f"{what} claims the shape {shape} but holds {entry.file_size:,} bytes. The "
                    "file is damaged: write it again."
                )
            file.seek(0)
            return npy.read_array(file, allow_pickle=False)
