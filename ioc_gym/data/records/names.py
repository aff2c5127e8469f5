"""Actions that a log gives by name, as numbers that a model can then match to its own.

A name's code depends on nothing else, so episodes that are read apart agree.
"""

from __future__ import annotations

import re
import zlib

import numpy as np

from ioc_gym._runtime import Array

FIRST_CODE = 2**40  # No amount that is logged is as large as that, and whole.
MOST_NAMES = 64
_NAME = re.compile(r"(?!(nan?|null|inf(inity)?)$)[^\W\d][\w .-]{0,60}")


def coded(values: Array) -> Array | None:
    """None unless the values are a few words that recur."""
    distinct, places = np.unique(values, return_inverse=True)
    texts = np.char.decode(distinct, errors="replace") if distinct.dtype.kind == "S" else distinct
    names = [str(text).strip().lower() for text in texts[: MOST_NAMES + 1]]
    if not 0 < len(names) <= MOST_NAMES or not all(map(_NAME.fullmatch, names)):
        return None
    codes = np.array([FIRST_CODE + zlib.crc32(name.encode()) for name in names], float)
    return codes[places].reshape(values.shape)


def are_names(actions: Array) -> bool:
    return bool(actions.size and np.all((actions >= FIRST_CODE) & (actions % 1 == 0)))
