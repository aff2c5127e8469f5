"""Arrays that no name gives a role, and the roles as markers or masks that they could have."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.formats.lazy import ATTRIBUTE
from ioc_gym.data.layouts.log import Marker
from ioc_gym.data.layouts.markers import as_flags, restarts
from ioc_gym.data.layouts.tree import Tree
from ioc_gym.data.layouts.vocabulary import CAPACITY, FILLED, FULL, key

RARE = 0.5  # of the rows; a marker changes in fewer
_BOOLEANS = {"0", "1", "0.0", "1.0", "false", "true"}


def spares_among(tree: Tree, names: list[str], shape: tuple[int, ...]) -> list[Marker]:
    """Those of whole numbers or words, and no larger than observations of this shape.

    A buffer, which is known by stating its capacity or that it is not full, counts its rows.
    """
    found = {n: values for n in names if (values := _labels(tree, n, math.prod(shape))) is not None}
    scalars = {key(n.removeprefix(ATTRIBUTE)): n for n, values in found.items() if values.size == 1}
    full = [found[scalars[each]].item() for each in FULL if each in scalars]
    states_capacity = any(found[scalars[e]].item() in shape for e in CAPACITY if e in scalars)
    is_buffer = (full or states_capacity) and not any(full)
    count = next((scalars[each] for each in FILLED if each in scalars and is_buffer), None)
    return [Marker(name, "count" if name == count else "spare", v) for name, v in found.items()]


def _labels(tree: Tree, name: str, most: int) -> Array | None:
    try:
        if isinstance(given := tree[name], Mapping) or not 0 < math.prod(np.shape(given)) <= most:
            return None
        values = np.asarray(given)
    except (RuntimeError, TypeError, ValueError):  # such as a pickle
        return None
    if values.dtype.kind == "f":
        return values if np.all(np.nan_to_num(values, nan=0.5) % 1 == 0) else None
    return values if values.dtype.kind in ("biuU" if values.ndim else "biu") else None


def roles(spare: Marker) -> Iterator[tuple[str, Array]]:
    """The ways to read its values, of which it has one a row."""
    values = spare.values
    changes = np.mean(values[1:] != values[:-1]) if len(values) > 1 else 0
    if not changes:
        return
    if spare.role == "limit":
        yield "valid", values
        return
    distinct = np.unique(values)
    if spare.role != "index" and set(np.char.lower(distinct[:3].astype(str))) <= _BOOLEANS:
        flags = as_flags(values)
        yield "valid", ~flags
        yield from ((role, flags) for role in ("valid", "last", "first", "going"))
    if changes < RARE:
        yield "episode", values
    elif len(distinct) < len(values):
        if values.dtype.kind in "iuf" and 0 < restarts(values) < RARE * len(values):
            yield "time", values
        count = len(distinct)  # The copies of a vector environment take turns.
        if 2 * count < len(values) and np.array_equal(values[count:], values[:-count]):
            yield "lane", values
