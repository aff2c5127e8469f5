"""The most that a reader will take on."""

from __future__ import annotations

import math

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


def pickle_refusal(what: str) -> InputError:
    return InputError(
        f"{what} is a pickle, and opening one can run any code. If you trust it, convert it:\n"
        '  data = numpy.load("FILE", allow_pickle=True)\n'
        '  ioc_gym.Demonstrations.of(data).save("demos.npz")'
    )
