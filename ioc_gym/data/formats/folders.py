"""Folders: LeRobot's, Minari's, and any with a file or a subfolder an episode."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from ioc_gym._runtime import progress
from ioc_gym.data.formats.arrow import read_minari
from ioc_gym.data.formats.limits import Allowance, check_file_size
from ioc_gym.data.formats.npz import read_npy
from ioc_gym.data.formats.text import read_matrix
from ioc_gym.data.formats.zarr_store import METADATA, is_zarr, read_zarr
from ioc_gym.data.layouts.coercion import as_steps
from ioc_gym.data.layouts.columns import Wanted
from ioc_gym.data.layouts.episodes import join_episodes
from ioc_gym.data.layouts.tree import Tree
from ioc_gym.data.layouts.vocabulary import ACTIONS, OBSERVATIONS, marker_role, natural_order
from ioc_gym.data.records.observations import leaves
from ioc_gym.data.records.steps import Steps
from ioc_gym.errors import InputError, listed

Reader = Callable[[Path], Steps]

MAX_INFO_BYTES = 2**24
_HIDDEN = re.compile(r"[._].*|~\$.*|.*~|thumbs\.db|desktop\.ini")
_ABOUT_THE_DATA = re.compile(
    r"(.*[-_. ])?(readme|licen[cs]e|meta|metadata|info|config|params|settings|stats|summary"
    r"|manifest|notes|index|videos|images)"
)
_NEVER_DATA = re.compile(
    r"\.(md|rst|pdf|html|ya?ml|toml|ini|cfg|xml|urdf|py|m|sh|ipynb|lock|crc|sha256|md5"
    r"|png|jpe?g|gif|svg|tiff?|bmp|fig|mp4|avi|mov|mkv|webm|wav)"
)
_TEXT = (".csv", ".tsv", ".txt", ".dat")
_SIDECARS = (".json", ".txt", ".log")  # beside a file of the same name and another kind


def read_folder(folder: Path, wanted: Wanted, read: Reader, decimal: str | None) -> Steps:
    """`read` takes any file or folder within."""
    if is_zarr(entry.name for entry in folder.iterdir()):
        metadata = (each for name in METADATA for each in folder.rglob(name))
        return read_zarr(folder, wanted, [each.relative_to(folder).as_posix() for each in metadata])
    data = folder / "data" if (folder / "data").is_dir() else folder
    if shards := sorted(folder.glob("data-*.arrow")) or sorted(folder.glob("dataset.arrow")):
        return read_each(shards, read, str(folder))  # imitation's
    if (data / "main_data.hdf5").is_file():
        return read(data / "main_data.hdf5")
    if episodes := _minari_episodes(data):
        return read_minari(episodes)
    if files := _in_order(list(data.glob("chunk-*/[!.]*.parquet"))):
        return _against_lerobot_info(read_each(files, read, str(folder)), folder / "meta/info.json")

    entries = _candidates(folder)
    # Beside episodes of its kind, a file that is named like a description may be one more.
    shown = [each for each in folder.iterdir() if not _HIDDEN.fullmatch(each.name.lower())]
    kinds = {entry.suffix for entry in entries if entry.is_file()} - {".npy", *_SIDECARS}
    possible = [each for each in shown if each not in entries and each.suffix in kinds]
    rest = _in_order([each for each in shown if each not in (*entries, *possible)])
    steps = _read_entries(folder, entries, possible, wanted, read, decimal)
    return steps.noting(*_passed_over(rest))


def read_pair(
    paths: Sequence[Path], wanted: Wanted, decimal: str | None, source: str
) -> Steps | None:
    """Text files that are named for what they hold, as observations.csv and actions.csv are."""
    tree = Tree({path.stem: path for path in paths if path.suffix.lower() in _TEXT})
    if len(tree) < len(paths) or not (tree.first(OBSERVATIONS) and tree.first(ACTIONS)):
        return None
    return as_steps(
        {name: read_matrix(path, decimal) for name, path in tree.items()}, wanted, source
    )


def _read_entries(
    folder: Path,
    entries: list[Path],
    possible: list[Path],
    wanted: Wanted,
    read: Reader,
    decimal: str | None,
) -> Steps:
    if pair := read_pair(entries, wanted, decimal, str(folder)):
        return pair.noting(*_passed_over(possible))
    arrays = [entry for entry in entries if entry.suffix == ".npy"]
    others = [entry for entry in entries if entry.suffix != ".npy"]
    numbered = [entry for entry in others if re.search(r"\d", entry.stem)]
    if arrays and (not others or (len(arrays) > 1 and not numbered)):
        return read_npy(arrays, wanted, str(folder)).noting(*_passed_over(others + possible))
    if not entries:
        raise InputError(
            f"{folder} holds no demonstrations. Pass a folder of LeRobot, imitation or Minari, or "
            "one with a file an episode."
        )
    # Among numbered episodes, a file of another kind may be one more, or something else.
    kinds = {entry.suffix for entry in numbered}
    doubtful = [entry for entry in entries if numbered and entry.suffix not in kinds]
    return read_each(_in_order(entries + possible), read, str(folder), doubtful + possible)


def read_each(
    paths: Sequence[Path], read: Reader, source: str, doubtful: Sequence[Path] = ()
) -> Steps:
    """Each is one episode, unless it marks its own. Only the `doubtful` may be unreadable."""
    parts, skipped, total = [], [], Allowance(source)
    for path in progress(paths, "Reading episodes"):
        try:
            parts.append(part := read(path))
        except InputError as error:
            if path in doubtful:
                skipped.append(path)
                continue
            if str(path) in str(error):
                raise
            raise InputError(f"In {path}: {error}") from error
        total.claim(part.actions.size + sum(leaf.size for leaf in leaves(part.observations)))
    return (parts[0] if len(paths) - len(skipped) == 1 else join_episodes(parts)).noting(
        *_passed_over(skipped)
    )


def _candidates(folder: Path) -> list[Path]:
    entries = [
        entry
        for entry in folder.iterdir()
        if not _HIDDEN.fullmatch(entry.name.lower())
        and not (_ABOUT_THE_DATA.fullmatch(entry.stem.lower()) and not marker_role(entry.stem))
        and not _NEVER_DATA.fullmatch(entry.suffix.lower())
        and not (entry.is_dir() and _holds_nothing_new(entry))
    ]
    principal = {entry.stem for entry in entries if entry.suffix not in _SIDECARS}
    return _in_order([e for e in entries if e.suffix not in _SIDECARS or e.stem not in principal])


def _holds_nothing_new(folder: Path) -> bool:
    """Such as a link back up, or plots. An empty folder with a number is a lost episode."""
    if folder.resolve() in (parent.resolve() for parent in folder.absolute().parents):
        return True
    return not _candidates(folder) and (any(folder.iterdir()) or not folder.name[-1].isdigit())


def _in_order(paths: Sequence[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: natural_order(str(path)))


def _passed_over(paths: Sequence[Path]) -> list[str]:
    names = listed(path.name for path in paths)
    return [f"{names} gave no demonstrations, and were passed over."] if paths else []


def _minari_episodes(data: Path) -> list[Path]:
    folders = {part.parent for part in data.glob("*/part-*") if part.parent.name.isdecimal()}
    return _in_order(list(folders))


def _against_lerobot_info(steps: Steps, info: Path) -> Steps:
    """A download that broke off leaves whole files missing, which only the metadata shows."""
    try:
        check_file_size(info, MAX_INFO_BYTES)
        promised = int(json.loads(info.read_bytes())["total_episodes"])
    except (OSError, LookupError, TypeError, ValueError):
        return steps
    if (found := len(steps.episode_lengths)) >= promised:
        return steps
    return steps.noting(f"{info} counts {promised} episodes, but only {found} are there.")
