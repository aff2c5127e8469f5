"""Check that files can be written, and write them whole or not at all."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import stat
import sys
import tempfile
import uuid
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ioc_gym.errors import FileError, InputError

PathLike = str | os.PathLike[str]
MOST_LINKS = 40  # as in Linux
LONGEST_SUFFIX = 16  # so that a scratch name fits wherever its target's does
REMEDIES = {
    errno.EACCES: "Change its permissions or its folder's, or choose another path.",
    errno.EEXIST: "A file stands where a folder is needed. Choose another path.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
    errno.ENOSPC: "Free some space, or choose another path.",
    errno.ENOTDIR: "A file stands where a folder is needed. Choose another path.",
}


def writable(path: PathLike) -> Path:
    """The path, checked early so that long work is not lost to a typing mistake."""
    target = Path(path)
    with _explained(target):
        if target.is_dir() or os.fspath(path).endswith(os.sep):
            raise FileError(f"{path} is a folder. Give the name of a file to write.")
        if (descriptor := descriptor_of(target)) is not None:
            os.write(descriptor, b"")
            return target
        with contextlib.suppress(FileNotFoundError):
            if stat.S_ISSOCK(target.stat().st_mode) or not os.access(target, os.W_OK):
                raise OSError(errno.EACCES, "It is not open to writing")
        if not is_stream(target):
            folder = target.resolve().parent
            if not folder.is_dir():
                raise FileError(f"Cannot write {target}: there is no folder {folder}. Create it.")
            # Only trying tells: permissions say nothing of read-only mounts, nor about root.
            tempfile.TemporaryFile(dir=folder).close()
    return target


def all_writable(paths: Iterable[PathLike]) -> None:
    """Check outputs that are written together, of which none may replace another."""
    seen: dict[Hashable, PathLike] = {}
    for path in paths:
        target = writable(path)
        if target.is_char_device():  # /dev/null has room for all.
            continue
        if (key := identity(target) or target.resolve()) in seen:
            raise InputError(
                f"{seen[key]} and {path} are one file, so one output would replace the other. "
                "Give each a path of its own."
            )
        seen[key] = path


def writable_folder(path: PathLike, names: Iterable[str]) -> Path:
    """The folder, made if it is missing, once files of these names can be written in it."""
    folder = Path(path)
    with _explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
    all_writable(folder / name for name in names)
    return folder


def identity(path: PathLike) -> tuple[int, int] | None:
    """What all the names and links of an existing file share."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino


def descriptor_of(path: PathLike) -> int | None:
    """The open file of this process that a path such as /dev/stdout stands for."""
    link = Path(path)
    for _ in range(MOST_LINKS):
        if link.name.isdecimal() and os.path.realpath(link.parent) == os.path.realpath("/dev/fd"):
            return int(link.name)
        if not os.path.islink(link):
            break
        link = link.parent / link.readlink()
    return None


def is_stream(path: PathLike) -> bool:
    """Whether it is a pipe, a device or an open file, which must be written to and not replaced."""
    return descriptor_of(path) is not None or (os.path.exists(path) and not os.path.isfile(path))


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path whose content goes to `path` once the block has succeeded."""
    target = writable(path)
    deliver = _passed_through if is_stream(target) else _replacing
    name = f".{uuid.uuid4().hex}{target.suffix[:LONGEST_SUFFIX]}"
    with _explained(target), deliver(target, name) as scratch:
        yield scratch


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_npz(path: PathLike, **arrays: Any) -> None:
    # Given a name rather than a file, NumPy would add ".npz" to it.
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


@contextlib.contextmanager
def _replacing(path: Path, scratch_name: str) -> Iterator[Path]:
    target = path.resolve()
    scratch, old = target.with_name(scratch_name), target.stat() if target.exists() else None
    try:
        if old:  # It may be private, and then so is its successor from the start.
            scratch.touch(0o600)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if old:
            _inherit(scratch, old)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def _inherit(path: Path, old: os.stat_result) -> None:
    """Only root may give a file away, and some file systems know neither owners nor modes."""
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(path, owner, group)
    with contextlib.suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))


@contextlib.contextmanager
def _passed_through(target: Path, scratch_name: str) -> Iterator[Path]:
    # Writers seek, which a pipe cannot, so they still get a file.
    with tempfile.TemporaryDirectory() as folder:
        yield (scratch := Path(folder, scratch_name))
        descriptor = descriptor_of(target)
        with contextlib.suppress(BrokenPipeError), scratch.open("rb") as source:
            if descriptor == 1 and sys.stdout:
                sys.stdout.flush()
            # Opening /dev/stdout anew would empty a file that the shell appends to.
            with open(target if descriptor is None else os.dup(descriptor), "wb") as sink:
                shutil.copyfileobj(source, sink)


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno is None:  # Not the system's, so it has a message of its own.
            raise
        remedy = REMEDIES.get(error.errno, "Choose another path.")
        raise FileError(f"Cannot write {path}: {error.strerror}. {remedy}") from error
