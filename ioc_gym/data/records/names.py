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
    if not values.size or not isinstance(values.flat[0], str | bytes):
        return None
    if not _NAME.fullmatch(_plain(values.flat[0])):
        return None
    names = {each: _plain(each) for each in set(values.flat)}
    if len(names) > MOST_NAMES or not all(map(_NAME.fullmatch, names.values())):
        return None
    codes = {each: FIRST_CODE + zlib.crc32(name.encode()) for each, name in names.items()}
    return np.array([codes[each] for each in values.flat], float).reshape(values.shape)


def are_names(actions: Array) -> bool:
    return bool(actions.size and np.all((actions >= FIRST_CODE) & (actions % 1 == 0)))


def _plain(value: object) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.strip().lower()
