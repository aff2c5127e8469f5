"""The logs in files: one file, an array a file, or an episode a file."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime import progress
from ioc_gym.data.formats.arrow import read_arrow
from ioc_gym.data.formats.detection import opened
from ioc_gym.data.formats.faults import faults_of, pickle_refusal
from ioc_gym.data.formats.lazy import Sheets
from ioc_gym.data.formats.limits import Allowance, head_of
from ioc_gym.data.formats.npz import NPY_MAGIC, read_npy
from ioc_gym.data.formats.text import read_matrix
from ioc_gym.data.formats.zarr_store import is_zarr
from ioc_gym.data.layouts import folders
from ioc_gym.data.layouts.choice import successes
from ioc_gym.data.layouts.log import Log, Wanted, noted, passed_over
from ioc_gym.data.layouts.naming import names_in
from ioc_gym.data.layouts.nesting import logs_in, nestings
from ioc_gym.data.layouts.tree import Tree
from ioc_gym.data.layouts.vocabulary import ACTIONS, OBSERVATIONS, key
from ioc_gym.data.records.observations import leaves, take_rows
from ioc_gym.errors import InputError, listed

MAX_INFO_BYTES = 2**24
_NUMBER_FIRST = re.compile(r"\D*(\d+)[-_. ](\D.*)")  # as in ep3_obs
_TEXT = (".csv", ".tsv", ".txt", ".dat")


class Files(NamedTuple):
    """A reader of files, with what the caller knows of their names and their decimal mark."""

    wanted: Wanted
    decimal: str | None

    def read(self, paths: Sequence[Path], source: str) -> list[Log]:
        """Of files or folders, which `source` names."""
        if all(head_of(each).startswith(NPY_MAGIC) for each in paths) or _are_matrices(paths):
            return self._arrays(paths, source, in_order=not _are_matrices(paths))
        if len(paths) > 1:
            return self._each(paths, source)
        if (path := paths[0]).is_dir() and not is_zarr(entry.name for entry in path.iterdir()):
            return self._folder(path)
        with opened(path, self._recognises, self.decimal, notes := list[str]()) as tree:
            if isinstance(tree, Sheets):
                return self._sheets(tree, path)
            return noted(nestings(tree, self.wanted, source)[0], *notes)

    def _recognises(self, header: list[str]) -> int:
        model, states, actions = self.wanted.model, self.wanted.states, self.wanted.actions
        names = [*(states or ()), *(actions or ()), *(model.names if model else ())]
        return len(set(map(key, names)) & set(map(key, header)))

    def _each(self, paths: Sequence[Path], source: str, doubtful: Sequence[Path] = ()) -> list[Log]:
        """A file or a folder an episode. Only the `doubtful` may be unreadable."""
        logs, skipped, total = list[Log](), [], Allowance(source)
        for path in progress(paths, "Reading episodes"):
            try:
                with faults_of(path):
                    logs += (more := self.read([path], str(path)))
            except InputError as error:
                if path not in doubtful:
                    where = "" if str(path) in str(error) else f"In {path}: "
                    raise InputError(f"{where}{error}") from error
                skipped.append(path.name)
            else:
                arrays = (a for log in more for a in leaves(log.observations) + leaves(log.actions))
                total.claim(sum(array.size for array in arrays))
        return passed_over(logs, skipped)

    def _sheets(self, sheets: Sheets, path: Path) -> list[Log]:
        source = {name: f"{path} (sheet {name!r})" for name in sheets}
        found = successes(lambda n: names_in(Tree(sheets[n]), self.wanted, source[n]), sheets)
        # Beside sheets that name their columns, bare numbers are settings or a summary.
        named = [name for name, names in found if not names.notes]
        named = named or [name for name, _ in found]
        logs = [log for name in named for log in logs_in(sheets[name], self.wanted, source[name])]
        return passed_over(logs, [f"sheet {name}" for name in sheets if name not in named])

    def _arrays(self, paths: Sequence[Path], source: str, in_order: bool = False) -> list[Log]:
        """An array a file, named as the file is. `in_order` lets a pair go by any names."""
        wanted, total, names = self.wanted, Allowance(source), [path.stem for path in paths]
        is_text, mark = _are_matrices(paths), self.decimal
        arrays: Any = [read_matrix(e, mark) if is_text else read_npy(e, total) for e in paths]
        if len(paths) == 1 and wanted.actions != []:
            if arrays[0].stored_as.hasobject:
                raise pickle_refusal(paths[0])
            raise InputError(
                f"{paths[0]} holds one array, so the actions are missing or unmarked. Pass both "
                "files, as in ['obs.npy', 'act.npy'], or their folder; or, if no actions were "
                "logged, actions=[] (--actions none)."
            )
        if len(paths) == 1 and not wanted.states:
            names = ["observations"]
        elif len(paths) == 2 and in_order and not (wanted.states or wanted.actions):
            swapped = _likeness_to_actions(names[0]) > _likeness_to_actions(names[1])
            names = ["actions", "observations"] if swapped else ["observations", "actions"]
        elif all(numbered := [_NUMBER_FIRST.fullmatch(name) for name in names]):
            names = [f"episode_{match[1]}/{match[2]}" for match in numbered if match]
        if len(set(names)) < len(names):
            raise InputError(f"Some of {listed(paths)} share a name. Pass their folders instead.")
        return logs_in(dict(zip(names, arrays, strict=True)), wanted, source)

    def _folder(self, folder: Path) -> list[Log]:
        source, data = str(folder), folder / "data" if (folder / "data").is_dir() else folder
        # The folders of imitation, of Minari in HDF5 and in Arrow, and of LeRobot.
        if shards := sorted(folder.glob("data-*.arrow")) or sorted(folder.glob("dataset.arrow")):
            return logs_in(read_arrow(shards, Allowance(folder)), self.wanted, source)
        if (data / "main_data.hdf5").is_file():
            return self.read([data / "main_data.hdf5"], str(data / "main_data.hdf5"))
        if episodes := {e.parent for e in data.glob("*/part-*") if e.parent.name.isdecimal()}:
            return logs_in(_minari_episodes(episodes, source), Wanted(self.wanted.model), source)
        if files := folders.in_order(data.glob("chunk-*/[!.]*.parquet")):
            return _against_lerobot_info(self._each(files, source), folder / "meta/info.json")

        entries, possible, rest = folders.entries_of(folder)
        arrays = entries if _are_matrices(entries) else [e for e in entries if e.suffix == ".npy"]
        others = folders.in_order(set(entries) - set(arrays))
        numbered = [entry for entry in others if re.search(r"\d", entry.stem)]
        if arrays and (not others or (len(arrays) > 1 and not numbered)):
            logs, rest = self._arrays(arrays, source), others + possible + rest
        elif entries:
            # Among numbered episodes, a file of another kind may be one more, or something else.
            kinds = {entry.suffix for entry in numbered}
            doubtful = [entry for entry in entries if numbered and entry.suffix not in kinds]
            logs = self._each(folders.in_order(entries + possible), source, doubtful + possible)
        else:
            raise InputError(f"{folder} holds no demonstrations. Pass the folder of their files.")
        return passed_over(logs, [path.name for path in rest])


def _are_matrices(paths: Sequence[Path]) -> bool:
    """Whether all are text files that are named for what they hold, as actions.csv is."""
    tree = Tree({path.stem: path for path in paths if path.suffix.lower() in _TEXT})
    return len(tree) == len(paths) and bool(tree.first(OBSERVATIONS) and tree.first(ACTIONS))


def _likeness_to_actions(name: str) -> int:
    """Letters such as `a` say too little to overrule the order of a pair."""
    words = {key(word) for word in re.split(r"[\W\d_]+", name)} - {"a", "s"}
    return bool(words & set(ACTIONS)) - bool(words & set(OBSERVATIONS))


def _minari_episodes(episodes: Iterable[Path], source: str) -> list[tuple[Any, Any]]:
    """Each is a folder, with a row of zeros after its last action."""
    total, ordered = Allowance(source), progress(folders.in_order(episodes), "Reading episodes")
    tables = (read_arrow(sorted(folder.glob("part-*")), total) for folder in ordered)
    return [(table["observations"], take_rows(table["actions"], slice(-1))) for table in tables]


def _against_lerobot_info(logs: list[Log], info: Path) -> list[Log]:
    """A download that broke off leaves whole files missing, which only the metadata shows."""
    with contextlib.suppress(OSError, LookupError, TypeError, ValueError), info.open("rb") as file:
        promised = int(json.loads(file.read(MAX_INFO_BYTES))["total_episodes"])
        found = len(np.unique(np.concatenate([log.settled["episode"] for log in logs])))
        if found < promised:
            return noted(logs, f"{info} counts {promised} episodes, but only {found} are there.")
    return logs
