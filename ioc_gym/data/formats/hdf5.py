"""HDF5 files, flat or with a group an episode. What a logger never wrote is left out."""

from __future__ import annotations

import collections
import dataclasses
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.formats.hdf5_nodes import Dataset, member, opened
from ioc_gym.data.formats.hdf5_unwritten import idle_steps, stepwise, written
from ioc_gym.data.formats.lazy import read_tree
from ioc_gym.data.formats.limits import Allowance
from ioc_gym.data.layouts.columns import Wanted
from ioc_gym.data.layouts.vocabulary import natural_order
from ioc_gym.data.records.steps import Steps, join
from ioc_gym.errors import InputError

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_NUMBERED_GROUP, _NUMBERED_ARRAY = re.compile(r".*?\d(?=/)"), re.compile(r"[^/]*?(_\d+)(_\d+)?")


def is_hdf5(path: Path) -> bool:
    """A block of the writer's own may come first, of 512 bytes or any doubling of that."""
    with path.open("rb") as file:
        for start in (0, *(2**power for power in range(9, path.stat().st_size.bit_length()))):
            file.seek(start)
            if file.read(len(HDF5_MAGIC)) == HDF5_MAGIC:
                return True
    return False


def read_hdf5(path: Path, wanted: Wanted) -> Steps:
    """A first reading shows which datasets matter. If they have gaps, a second skips those."""
    with opened(path) as handle:
        file = _File(handle, path)
        try:
            steps = read_tree(_Group(file), wanted, str(path))
        except InputError:
            if (kept := _written_steps(file.like_those_used(), wanted)) and any(
                flags.any() for flags in kept.values()
            ):
                return _read_written(file, kept, wanted)
            raise
        kept = _written_steps(file.used(), wanted)
        steps = _read_written(file, kept, wanted) if kept else steps
        unused = (*steps.origin.unused, *(f"the attribute {name}" for name in handle.attrs))
        return dataclasses.replace(steps, origin=dataclasses.replace(steps.origin, unused=unused))


def _episode(name: str) -> str:
    """The episode that a name belongs to: data/demo_3, or _3 for actions_3, or else nothing."""
    if group := _NUMBERED_GROUP.match(name):
        return group[0]
    return array[1] if (array := _NUMBERED_ARRAY.fullmatch(name)) else ""


def _kind(name: str) -> str:
    """What a name has in common with its like in other episodes."""
    return name.replace(_episode(name), "", 1)


class _File:
    def __init__(self, handle: Any, path: Path) -> None:
        self.path, self._total = path, Allowance(path)
        self._nodes: dict[str, Any] = {"": handle}

    def node(self, name: str) -> Any:
        if name not in self._nodes:
            parent, _, last = name.rpartition("/")
            node = member(self.node(parent), last)
            is_array = hasattr(node, "shape")
            self._nodes[name] = Dataset(node, self.path, self._total) if is_array else node
        return self._nodes[name]

    def used(self) -> dict[str, dict[str, Dataset]]:
        """The datasets that were read, by episode."""
        episodes: dict[str, dict[str, Dataset]] = collections.defaultdict(dict)
        for name, node in self._nodes.items():
            if isinstance(node, Dataset) and node.was_used:
                episodes[_episode(name)][name] = node
        return episodes

    def like_those_used(self) -> dict[str, dict[str, Dataset]]:
        """With those that a reading which failed did not reach. A last episode that lacks some
        gets none."""
        episodes, names = self.used(), list[str]()
        kinds = {_kind(name) for datasets in episodes.values() for name in datasets}
        self._nodes[""].visit(names.append)
        for name in names:
            if _kind(name) in kinds and isinstance(node := self.node(name), Dataset):
                episodes[_episode(name)][name] = node
        stems = {episode.rstrip("0123456789") for episode in episodes if episode}
        begun = {name for name in names if name.rstrip("0123456789") in stems} | set(episodes)
        if stems and len(begun - {""}) > 1:
            datasets = episodes[last := max(begun, key=natural_order)]
            lengths = [len(dataset) for dataset in datasets.values() if dataset.ndim]
            if not lengths or len(datasets) < len(kinds) or np.ptp(lengths) > 1:
                episodes[last] = {}
        return episodes


def _written_steps(
    episodes: Mapping[str, Mapping[str, Dataset]], wanted: Wanted
) -> dict[str, Array]:
    """A flag a step for each episode, or nothing if all were written."""
    evidence = {episode: stepwise(datasets, wanted) for episode, datasets in episodes.items()}
    idle = sum(idle_steps(rows) for rows in evidence.values() if rows)
    kept = {episode: written(rows, idle) for episode, rows in evidence.items() if rows}
    kept |= {episode: np.zeros(0, bool) for episode in episodes if not episodes[episode]}
    return {} if all(flags.size and flags.all() for flags in kept.values()) else kept


def _read_written(file: _File, kept: Mapping[str, Array], wanted: Wanted) -> Steps:
    """Steps on the two sides of a gap do not follow each other, so each stretch is read alone."""
    edges = {
        episode: np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
        for episode, flags in kept.items()
    }
    parts = []
    for index in range(max(map(len, edges.values()))):
        windows = {
            episode: (*runs[index], len(kept[episode])) if index < len(runs) else None
            for episode, runs in edges.items()
        }
        parts.append(read_tree(_Group(file, "", windows), wanted, str(file.path)))
    if not parts:
        raise InputError(f"{file.path} holds nothing but its fill value. Write it again.")
    notes = [
        f"{episode.strip('_')!r} in {file.path} is incomplete, and was dropped."
        for episode, flags in kept.items()
        if not flags.size
    ]
    if lost := sum(np.count_nonzero(~flags) for flags in kept.values()):
        notes.append(
            f"{lost:,} rows of {file.path} were never written, or hold only the fill value, and "
            "were dropped."
        )
    return join(parts).noting(*notes)


class _Group(Mapping[str, Any]):
    """`windows` has, by episode, the start and stop of the steps to show and the count of all; or
    None, to hide the episode."""

    def __init__(self, file: _File, name: str = "", windows: Mapping[str, Any] | None = None):
        self._file, self._name, self._windows = file, name, windows or {}
        self._prefix = f"{name}/" if name else ""

    def __iter__(self) -> Iterator[str]:
        hidden = {episode for episode, window in self._windows.items() if episode and not window}
        for name in self._file.node(self._name):
            path = self._prefix + name
            if not hidden or not hidden & {path, _episode(path)}:
                yield name

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, name: str) -> Any:
        node = self._file.node(path := self._prefix + name)
        if not isinstance(node, Dataset):
            return _Group(self._file, path, self._windows) if isinstance(node, Mapping) else None
        if not (window := self._windows.get(_episode(path))) or not node.was_used:
            return node
        start, stop, count = window
        return node.values[start : stop + extra] if (extra := len(node) - count) in (0, 1) else node
