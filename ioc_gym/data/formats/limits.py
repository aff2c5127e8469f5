"""The most that a reader will take on."""

from __future__ import annotations

import math
from pathlib import Path

from ioc_gym.errors import InputError

MAX_FILE_BYTES = 2**35
MAX_TEXT_BYTES = 2**32
MAX_NUMBERS = 2**30


def check_claimed_size(shape: tuple[int, ...], what: str, item_bytes: int = 8) -> None:
    """Refuse from a header alone, before anything is allocated."""
    if math.prod(shape) * max(item_bytes, 8) > 8 * MAX_NUMBERS:
        raise InputError(
            f"{what} claims the shape {shape}, beyond the limit of {MAX_NUMBERS:,} numbers. The "
            "file is damaged, or needs cutting down: a few thousand steps are enough for a fit."
        )


def check_file_size(path: Path, limit: int = MAX_FILE_BYTES) -> None:
    if (size := path.stat().st_size) > limit:
        raise InputError(
            f"{path} has {size:,} bytes, beyond the limit of {limit:,} for its format. Cut it "
            "down: a few thousand steps are enough for a fit."
        )


def pickle_refusal(path: Path, by_torch: bool = False) -> InputError:
    name = repr(str(path))
    load = (
        f"torch.load({name}, weights_only=False)"
        if by_torch
        else f"numpy.load({name}, allow_pickle=True)"
    )
    return InputError(
        f"{path} holds a pickle, and opening one can run any code. If you trust it, convert it:\n"
        f"  import {'torch' if by_torch else 'numpy'}, ioc_gym; data = {load}\n"
        "  ioc_gym.Demonstrations.of(data).save('converted.npz')"
    )
