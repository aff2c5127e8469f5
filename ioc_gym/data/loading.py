"""Demonstrations from files and folders."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ioc_gym._runtime import PathLike
from ioc_gym.data.demonstrations import Demonstrations, completed
from ioc_gym.data.formats.faults import faults_of
from ioc_gym.data.layouts.choice import read
from ioc_gym.data.layouts.files import Files
from ioc_gym.data.layouts.log import Wanted
from ioc_gym.errors import InputError, listed, one_of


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
    wanted = Wanted.of(model, states, actions, episode)
    source = str(paths[0]) if len(paths) == 1 else f"The list {listed(paths, most=3)}"
    decimal = one_of((None, ".", ","), decimal, "decimal")
    with faults_of(source):
        logs = Files(wanted, decimal).read(paths, source)
        return completed(read([logs], wanted.model), wanted.model)
