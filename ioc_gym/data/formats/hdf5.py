"""HDF5 files: Minari's, with a group an episode, and flat ones such as D4RL's."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ioc_gym._runtime import progress
from ioc_gym.data.container.episodes import from_episodes
from ioc_gym.data.container.fields import from_fields
from ioc_gym.data.container.steps import Steps
from ioc_gym.data.formats.limits import check_claimed_size
from ioc_gym.errors import InputError, optional_import


def read_hdf5(path: Path) -> Steps:
    h5py = optional_import("h5py", "hdf5", f"Reading {path}")
    with h5py.File(path, "r") as file:
        fields = _Fields(file, path)
        episodes = {int(m[1]): name for name in file if (m := re.fullmatch(r"episode_(\d+)", name))}
        if not episodes:
            return from_fields(fields, str(path))
        names = progress([episodes[number] for number in sorted(episodes)], "Reading episodes")
        return from_episodes(
            (fields.get(f"{n}/observations"), fields.get(f"{n}/actions")) for n in names
        )


class _Fields(Mapping[str, Any]):
    """Reads a dataset only when asked, and a group as a dict of its datasets."""

    def __init__(self, file: Any, path: Path) -> None:
        self._file, self._path, self._numbers = file, path, 0

    def __iter__(self) -> Iterator[str]:
        return iter(self._file)

    def __len__(self) -> int:
        return len(self._file)

    def __getitem__(self, name: str) -> Any:
        node = self._file[name]
        if isinstance(node, Mapping):
            return {key: self._read(node[key]) for key in node}
        return self._read(node)

    def _read(self, dataset: Any) -> Any:
        what = f"{dataset.name} in {self._path}"
        if isinstance(dataset, Mapping):
            raise InputError(f"{what} nests dicts. Flatten the observations to one level.")
        check_claimed_size(dataset.shape, what, dataset.dtype.itemsize)
        self._numbers += dataset.size
        check_claimed_size((self._numbers,), f"The data of {self._path}")
        # HDF5 would invent zeros for a dataset that was never written, or read another file.
        if dataset.external or (dataset.size and not dataset.id.get_storage_size()):
            raise InputError(
                f"{what} claims the shape {dataset.shape} but holds no data. Write it."
            )
        return dataset[()]
