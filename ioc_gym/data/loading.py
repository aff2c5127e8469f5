"""Detect the format of a file or folder from its content, and hand it to its reader."""

from __future__ import annotations

import contextlib
import functools
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ioc_gym._runtime import PathLike
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.formats import matlab
from ioc_gym.data.formats.arrow import read_table
from ioc_gym.data.formats.arrow_sizes import FILE_MAGIC, PARQUET_MAGIC, STREAM_MAGIC
from ioc_gym.data.formats.folders import read_each, read_folder, read_pair
from ioc_gym.data.formats.hdf5 import is_hdf5, read_hdf5
from ioc_gym.data.formats.json_records import looks_like_json, read_json
from ioc_gym.data.formats.limits import CUT_IT_DOWN, check_file_size, pickle_refusal
from ioc_gym.data.formats.npz import NPY_MAGIC, read_npy, read_npz
from ioc_gym.data.formats.text import read_text
from ioc_gym.data.formats.workbook import read_workbook
from ioc_gym.data.formats.zarr_store import is_zarr, read_zarr
from ioc_gym.data.layouts.columns import Wanted
from ioc_gym.data.records.steps import Steps
from ioc_gym.errors import InputError, listed

# How binary pickles start, and how the older protocols start a list or a dict.
_PICKLES = (*(bytes([0x80, v]) for v in range(2, 6)), b"(lp0\n", b"(dp0\n", b"]q\0", b"}q\0")
HEAD_BYTES = 512
# What the libraries underneath raise on a damaged file.
_DAMAGE = (
    EOFError, KeyError, OSError, RuntimeError, TypeError, ValueError,
    tokenize.TokenError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def load_demonstrations(
    path: PathLike | Sequence[PathLike],
    model: Any = None,
    *,
    states: Sequence[str] | None = None,
    actions: Sequence[str] | None = None,
    episode: str | None = None,
    decimal: str | None = None,
) -> Demonstrations:
    """Read npz, HDF5, zarr, MATLAB, Arrow, Parquet, JSON, xlsx, CSV or TSV.

    `path` may also be a folder of LeRobot, imitation or Minari, a folder or a list with a file an
    episode, or npy files: `["obs.npy", "act.npy"]`.

    Columns and arrays are matched to the names of `model` (a `Model`, an environment or an id), or
    named by `states`, `actions` and `episode`. `decimal` is "." or ",", and is needed only where
    the numbers of a text leave it open.
    """
    paths = [Path(each) for each in ([path] if isinstance(path, str | os.PathLike) else path)]
    if not paths:
        raise InputError(f"path={path!r} names no file. Pass at least one.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal={decimal!r} is no decimal mark. Pass '.' or ','.")
    wanted = Wanted.of(model, states, actions, episode)
    source = str(paths[0]) if len(paths) == 1 else f"The list {listed(paths, most=3)}"
    with _faults_of(source):
        if len(paths) == 1:
            steps = _read(wanted, decimal, paths[0])
        elif all(_head(each).startswith(NPY_MAGIC) for each in paths):
            steps = read_npy(paths, wanted, source, in_order=True)
        else:
            read = functools.partial(_read, wanted, decimal)
            steps = read_pair(paths, wanted, decimal, source) or read_each(paths, read, source)
        return Demonstrations.of(steps, wanted.model)


@contextlib.contextmanager
def _faults_of(source: object) -> Iterator[None]:
    try:
        yield
    except (InputError, PermissionError):
        raise
    except MemoryError as error:
        raise InputError(
            f"{source} is beyond the limit of the memory at hand. {CUT_IT_DOWN}"
        ) from error
    except _DAMAGE as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"{source} is damaged or incomplete ({reason}). Write it again."
        ) from error


def _head(path: Path) -> bytes:
    if path.is_dir():
        return b""
    if not path.is_file():
        raise InputError(f"There is no file or folder {path}. Check the path.")
    check_file_size(path)
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def _read(wanted: Wanted, decimal: str | None, path: Path) -> Steps:
    with _faults_of(path):
        if path.is_dir():
            return read_folder(path, wanted, functools.partial(_read, wanted, decimal), decimal)
        head = _head(path)
        if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with zipfile.ZipFile(path) as archive:
                is_workbook = "xl/workbook.xml" in (names := archive.namelist())
            if is_zarr(names):
                return read_zarr(path, wanted, names)
            return read_workbook(path, wanted, decimal) if is_workbook else read_npz(path, wanted)
        if head.startswith(NPY_MAGIC):
            return read_npy([path], wanted, str(path))
        if head.startswith((PARQUET_MAGIC, FILE_MAGIC, STREAM_MAGIC)):
            return read_table(path, wanted)
        if matlab.is_version_5(head):
            return matlab.read_version_5(path, wanted)
        if is_hdf5(path):
            read = matlab.read_version_7_3 if head.startswith(b"MATLAB") else read_hdf5
            return read(path, wanted)
        if head.startswith(_PICKLES):
            raise pickle_refusal(path)
        if head.startswith((b"\x1f\x8b", b"BZh", b"\xfd7zXZ")):
            raise InputError(f"{path} is compressed. Unpack it first.")
        if looks_like_json(path):
            return read_json(path, wanted)
        return read_text(path, wanted, decimal)
