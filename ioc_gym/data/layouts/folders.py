"""Which entries of a folder may hold demonstrations."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

from ioc_gym.data.layouts.vocabulary import marker_role, natural_order

_HIDDEN = re.compile(r"[._].*|~\$.*|.*~|thumbs\.db|desktop\.ini")
_ABOUT_THE_DATA = re.compile(
    r"(.*[-_. ])?(readme|licen[cs]e|meta|metadata|info|config|params|settings|stats|summary"
    r"|manifest|notes|index|videos|images)"
)
_NEVER_DATA = re.compile(
    r"\.(md|rst|pdf|html|ya?ml|toml|ini|cfg|xml|urdf|py|m|sh|ipynb|lock|crc|sha256|md5"
    r"|png|jpe?g|gif|svg|tiff?|bmp|fig|mp4|avi|mov|mkv|webm|wav)"
)
_SIDECARS = (".json", ".txt", ".log")  # beside a file of the same name and another kind


def entries_of(folder: Path) -> tuple[list[Path], list[Path], list[Path]]:
    """Those that probably hold some, those that possibly do, and the rest that are not hidden.

    Beside episodes of its kind, a file that is named like a description may be one more.
    """
    probable = _candidates(folder)
    kinds = {entry.suffix for entry in probable if entry.is_file()} - {".npy", *_SIDECARS}
    shown = {each for each in folder.iterdir() if not _HIDDEN.fullmatch(each.name.lower())}
    others = in_order(shown - set(probable))
    possible = [each for each in others if each.suffix in kinds]
    return probable, possible, [each for each in others if each.suffix not in kinds]


def of_minari(data: Path) -> list[Path]:
    return in_order({e.parent for e in data.glob("*/part-*") if e.parent.name.isdecimal()})


def in_order(paths: Iterable[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: natural_order(str(path)))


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
    return in_order([e for e in entries if e.suffix not in _SIDECARS or e.stem not in principal])


def _holds_nothing_new(folder: Path) -> bool:
    """Such as a link back up, or plots. An empty folder with a number is a lost episode."""
    if folder.resolve() in (parent.resolve() for parent in folder.absolute().parents):
        return True
    return not _candidates(folder) and (any(folder.iterdir()) or not folder.name[-1].isdigit())
