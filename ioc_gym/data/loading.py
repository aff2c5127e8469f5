"""Detect the format of a file or folder from its content, and hand it to its reader."""

from __future__ import annotations

import tokenize
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ioc_gym._runtime import PathLike
from ioc_gym.data.container.columns import Wanted
from ioc_gym.data.container.steps import Steps
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.formats import arrow
from ioc_gym.data.formats.hdf5 import read_hdf5
from ioc_gym.data.formats.limits import check_file_size, pickle_refusal
from ioc_gym.data.formats.npz import read_npz
from ioc_gym.data.formats.text import read_text
from ioc_gym.errors import InputError
from ioc_gym.registry import as_model

# How binary pickles start, and how the older protocols start a list or a dict.
_PICKLES = (*(bytes([0x80, v]) for v in range(2, 6)), b"(lp0\n", b"(dp0\n", b"]q\0", b"}q\0")
# What the libraries underneath raise on a damaged file.
_DAMAGE = (
    EOFError, KeyError, OSError, RuntimeError, TypeError, ValueError,
    tokenize.TokenError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def load_demonstrations(
    path: PathLike,
    model: Any = None,
    *,
    states: Sequence[str] | None = None,
    actions: Sequence[str] | None = None,
    episode: str | None = None,
    decimal: str | None = None,
) -> Demonstrations:
    """Read npz, HDF5, Arrow, Parquet, CSV or TSV, or a folder of imitation or Minari.

    The other arguments are for tables. Columns are matched to the names of `model` (a `Model`, an
    environment or an id), or named by `states`, `actions` and `episode`. `decimal` is "." or ",",
    and is needed only where the numbers leave it open.
    """
    path = Path(path)
    if not path.is_file() and not path.is_dir():
        raise InputError(f"There is no file or folder {path}. Check the path.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal={decimal!r} is no decimal mark. Pass '.' or ','.")
    model = None if model is None else as_model(model)
    wanted = Wanted(model, _names(states), _names(actions), episode)
    try:
        steps = _read_folder(path) if path.is_dir() else _read_file(path, wanted, decimal)
    except (InputError, PermissionError):
        raise
    except _DAMAGE as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{path} is damaged or incomplete ({reason}). Write it again.") from error
    return Demonstrations.of(steps)


def _names(names: Sequence[str] | None) -> list[str] | None:
    return None if names is None else [names] if isinstance(names, str) else list(map(str, names))


def _read_file(path: Path, wanted: Wanted, decimal: str | None) -> Steps:
    check_file_size(path)
    with path.open("rb") as file:
        head = file.read(128)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(path)
    if head.startswith(b"\x89HDF"):
        return read_hdf5(path)
    if head.startswith((b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")):
        return arrow.read_table(path, wanted)
    if head.startswith(_PICKLES) or (head.startswith(b"\x93NUMPY") and b"'|O'" in head):
        raise pickle_refusal(path)
    if head.startswith(b"\x93NUMPY"):
        raise InputError(
            f"{path} holds one array, so the actions are missing or unmarked. Save both with "
            "numpy.savez(path, observations=..., actions=...)."
        )
    if head.startswith((b"\x1f\x8b", b"BZh", b"\xfd7zXZ")):
        raise InputError(f"{path} is compressed. Unpack it first.")
    return read_text(path, wanted, decimal)


def _read_folder(path: Path) -> Steps:
    if shards := sorted(path.glob("data-*.arrow")) or sorted(path.glob("dataset.arrow")):
        return arrow.read_imitation(shards)
    data = path / "data" if (path / "data").is_dir() else path
    if (data / "main_data.hdf5").is_file():
        return _read_file(data / "main_data.hdf5", Wanted(), None)
    if folders := {part.parent for part in data.glob("*/part-*") if part.parent.name.isdecimal()}:
        return arrow.read_minari(sorted(folders, key=lambda folder: int(folder.name)))
    raise InputError(f"{path} is a folder of neither imitation nor Minari. Pass a file in it.")
