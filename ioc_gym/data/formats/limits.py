"""The most that a reader will take on, judged by decoded size and before it is allocated."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

import psutil

from ioc_gym.errors import InputError

MAX_FILE_BYTES = 2**35
MAX_TEXT_BYTES = 2**32
MAX_NUMBERS = 2**30
HEAD_BYTES = 512
COPIES = 6  # of the data, as it is decoded, widened, sorted into episodes and checked
NEGLIGIBLE_BYTES = 2**20  # not worth asking the system about

_OWN_CGROUPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By controller, which version 2 leaves blank: the limit, the use, and the cache that can be freed.
_CGROUP_ACCOUNTS = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


class Allowance:
    """Adds up what is decoded from one source, since small parts can make too large a whole."""

    def __init__(self, source: object) -> None:
        self._source, self._numbers, self._checked = source, 0, 0

    def claim_array(self, shape: tuple[int, ...], item_bytes: int = 8) -> None:
        """Every number ends up as a double, and a row takes room even if it is empty."""
        self.claim(math.prod(max(int(n), 1) for n in shape) * max(item_bytes, 8) // 8)

    def claim(self, numbers: int) -> None:
        self._numbers += numbers
        if 8 * (self._numbers - self._checked) <= NEGLIGIBLE_BYTES:
            return
        size = f"{self._source} decodes to {self._numbers:,} numbers or more,"
        if self._numbers > MAX_NUMBERS:
            raise too_large(size, f"{MAX_NUMBERS:,} numbers")
        if self._numbers > (room := memory_at_hand() // (8 * COPIES)):
            raise too_large(size, f"{room:,} that the memory at hand sets, with working copies")
        self._checked = self._numbers


def head_of(path: Path) -> bytes:
    """The first bytes of a file, which must be there and within the limit. A folder has none."""
    if path.is_dir():
        return b""
    if not path.is_file():
        raise InputError(f"There is no file or folder {path}. Check the path.")
    check_file_size(path, MAX_FILE_BYTES)
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def check_file_size(path: Path, limit: int) -> None:
    if (size := path.stat().st_size) > limit:
        raise too_large(f"{path} has {size:,} bytes,", f"{limit:,} for its format")


def too_large(size: str, limit: str) -> InputError:
    remedy = "Cut it down: a few thousand steps are enough for a fit."
    return InputError(f"{size} beyond the limit of {limit}. {remedy}")


def memory_at_hand() -> int:
    """The bytes that this process can still get, under the tightest of its limits."""
    room = [psutil.virtual_memory().available, *_room_in_cgroups()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            room.append(cap - process.memory_info().vms)
    return max(min(room), 0)


def _room_in_cgroups() -> Iterator[int]:
    """A container or a batch job may be capped at its own group or at any above it."""
    for line in _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.exists() else ():
        _, controller, own = line.split(":", 2)
        if controller not in _CGROUP_ACCOUNTS:
            continue
        limit, use, cache = _CGROUP_ACCOUNTS[controller]
        for group in (Path(own), *Path(own).parents):
            folder = _CGROUPS / controller / str(group).lstrip("/")
            with contextlib.suppress(OSError, ValueError):  # It is out of sight, or has no cap.
                room = int((folder / limit).read_text()) - int((folder / use).read_text())
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield room + int(counts.get(cache, 0))
