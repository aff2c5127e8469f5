"""Read demonstrations from a file."""

from __future__ import annotations

import zipfile
from pathlib import Path

from ioc_gym._runtime import PathLike
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.npz import read_npz
from ioc_gym.errors import InputError


def load_demonstrations(path: PathLike) -> Demonstrations:
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path} is not an npz file. Check the path.")
    return read_npz(Path(path))
