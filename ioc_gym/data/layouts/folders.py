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
    shown = {each for each in folder.iterdir() if not _HIDDEN.fullmatch(each.name.lower())}
    candidates = set(filter(_may_hold_some, shown))
    principal = {each.stem for each in candidates if each.suffix not in _SIDECARS}
    probable = {e for e in candidates if e.suffix not in _SIDECARS or e.stem not in principal}
    kinds = {each.suffix for each in probable if each.is_file()} - {".npy", *_SIDECARS}
    possible = {each for each in shown - probable if each.suffix in kinds}
    return in_order(probable), in_order(possible), in_order(shown - probable - possible)


def in_order(paths: Iterable[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: natural_order(str(path)))


def _may_hold_some(entry: Path) -> bool:
    """A link back up does not, nor a folder of plots. An empty, numbered one is a lost episode."""
    describes = _ABOUT_THE_DATA.fullmatch(entry.stem.lower()) and not marker_role(entry.stem)
    leads_up = entry.is_symlink() and entry.resolve() in map(Path.resolve, entry.absolute().parents)
    if describes or leads_up or _NEVER_DATA.fullmatch(entry.suffix.lower()):
        return False
    if not entry.is_dir() or entries_of(entry)[0]:
        return True
    return entry.name[-1].isdigit() and not any(entry.iterdir())
