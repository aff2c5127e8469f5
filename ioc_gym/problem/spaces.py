"""Gymnasium's spaces as columns of numbers, which are either `Amounts` or `Labels`.

The two have the same methods for drawing, encoding and mixing rows, so callers need not ask which.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError

UNBOUNDED = 1e30  # Gymnasium's own environments write the largest float32 for infinity.
REACH = 2  # times the expert's largest action, where the bounds are wider than that
DISCRETE = spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary
NUMERIC = spaces.Box, *DISCRETE

Keys = tuple[str, ...]  # that lead to a plain space, through the dicts and tuples round it


@dataclasses.dataclass(frozen=True)
class Amounts:
    """Continuous coordinates between bounds. Every array of rows has them on its last axis."""

    low: Array
    high: Array

    @property
    def width(self) -> int:
        """The number of columns in an encoded row."""
        return len(self.low)

    @property
    def atoms(self) -> list[list[float]]:
        """For each coordinate, the values that a policy can take exactly: here, rest at a bound."""
        return [[0.0] * (0 in bounds) for bounds in zip(self.low, self.high, strict=True)]

    def nearest(self, values: Array) -> Array:
        """The values, clipped to the bounds."""
        return np.minimum(np.maximum(values, self.low), self.high)

    def amounts(self, values: Array) -> Array:
        """The columns in which more and less mean something."""
        return values

    def within_reach(self, shown: Array, least: Array) -> Amounts:
        """Narrower bounds that hold the `shown` rows, and reach at least `least` from rest.

        A space may be far wider than any useful action, and an agent would explore all of it.
        """
        rest = self.nearest(np.zeros(self.width))
        reach = REACH * np.maximum(np.abs(shown - rest).max(axis=0), least)
        return Amounts(self.nearest(rest - reach), self.nearest(rest + reach))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """So many uniform rows. The bounds must be finite."""
        return rng.uniform(self.low, self.high, (count, self.width))

    def idle(self, count: int, rng: np.random.Generator) -> Array:
        """Rows that do as little as may be."""
        return self.nearest(np.zeros((count, self.width)))

    def jittered(self, values: Array, size: float, noise: Array, rng: np.random.Generator) -> Array:
        """The values under action noise, which at a `size` of 1 is all of the `noise`."""
        return self.nearest(values + size * noise)

    def mixed(self, own: Array, other: Array, share: Array, luck: Array) -> Array:
        """Rows whose expected squared distance from `own` is share**2 of the `other`'s.

        `luck` is uniform from 0 to 1.
        """
        return own + share * (other - own)

    def encode(self, values: Array, mean: Array, spread: Array) -> Array:
        """The values as rows of about unit size, for a network or a distance."""
        return (values - mean) / spread

    def decode(self, rows: Array, mean: Array, spread: Array) -> Array:
        return self.nearest(mean + spread * rows)

    def parts(self, rows: Array) -> list[Array]:
        """Each coordinate's columns of encoded rows."""
        return np.split(rows, self.width, axis=-1)


@dataclasses.dataclass(frozen=True)
class Labels:
    """Discrete coordinates, each with `counts` whole values from its `first` on.

    A label only names a choice. Whatever needs a distance between two uses `one_hot`.
    """

    firsts: tuple[int, ...]
    counts: tuple[int, ...]

    @classmethod
    def of(cls, space: Any) -> Labels | None:
        """The labels of a space, or None unless all of it is discrete."""
        if (parts := _sorted_parts(space)) is not None:
            own = list(filter(None, map(cls.of, parts.values())))
            whole = cls(sum((p.firsts for p in own), ()), sum((p.counts for p in own), ()))
            return whole if len(own) == len(parts) else None
        if not is_discrete(space):
            return None
        if isinstance(space, spaces.MultiBinary):
            return cls((0,) * columns_of(space), (2,) * columns_of(space))
        counts = np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec)
        firsts = np.ravel(getattr(space, "start", 0 * counts))
        return cls(tuple(firsts.tolist()), tuple(counts.tolist()))

    def __bool__(self) -> bool:
        """Always true. Python would otherwise ask for the length, which may overflow."""
        return True

    def __len__(self) -> int:
        """The number of combinations."""
        return math.prod(self.counts)

    @property
    def width(self) -> int:
        """The number of columns in a one-hot row."""
        return sum(self.counts)

    @cached_property
    def low(self) -> Array:
        return np.array(self.firsts, float)

    @cached_property
    def high(self) -> Array:
        return self.low + self.counts - 1

    @property
    def atoms(self) -> list[list[float]]:
        return [np.arange(*ends).tolist() for ends in zip(self.low, self.high + 1, strict=True)]

    @cached_property
    def all(self) -> Array:
        """Every combination, a row each."""
        return np.indices(self.counts, float).reshape(len(self.counts), -1).T + self.firsts

    def index(self, values: Array) -> Array:
        """Where rows of labels stand in `all`."""
        places = np.moveaxis(self.nearest(values) - self.firsts, -1, 0)
        return np.asarray(np.ravel_multi_index(tuple(places), self.counts))

    def nearest(self, values: Array) -> Array:
        """The nearest labels, as integers."""
        return np.minimum(np.maximum(np.rint(values), self.low), self.high).astype(int)

    def hold(self, values: Array) -> Array:
        """Whether each row consists of labels."""
        return np.asarray((self.nearest(np.nan_to_num(values)) == values).all(axis=-1))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.firsts + rng.integers(self.counts, size=(count, len(self.counts))).astype(float)

    def amounts(self, values: Array) -> Array:
        return values[..., :0]

    def within_reach(self, shown: Array, least: Array) -> Labels:
        return self

    def idle(self, count: int, rng: np.random.Generator) -> Array:
        """No label is known to do nothing, so these are any."""
        return self.draw(count, rng)

    def jittered(self, values: Array, size: float, noise: Array, rng: np.random.Generator) -> Array:
        """At a `size` of 1, half of the rows are drawn anew."""
        slips = rng.random((len(values), 1)) < size / 2
        return np.where(slips, self.draw(len(values), rng), values)

    def mixed(self, own: Array, other: Array, share: Array, luck: Array) -> Array:
        return np.where(luck < share**2, other, own)

    def encode(self, values: Array, mean: Array, spread: Array) -> Array:
        return self.one_hot(values)

    def decode(self, rows: Array, mean: Array, spread: Array) -> Array:
        return self.best(rows)

    def one_hot(self, values: Array) -> Array:
        """The coordinates' one-hot rows side by side, as in Gymnasium's `flatten`."""
        names = np.concatenate([np.arange(count) for count in self.counts])
        return 1.0 * (np.repeat(values - self.firsts, self.counts, axis=-1) == names)

    def parts(self, scores: Array) -> list[Array]:
        """Each coordinate's columns of rows that are as wide as one-hot ones."""
        ends = itertools.pairwise(itertools.accumulate(self.counts, initial=0))
        return [scores[..., start:stop] for start, stop in ends]

    def best(self, scores: Array) -> Array:
        """The inverse of `one_hot`, which takes the highest score in each coordinate."""
        places = np.stack([part.argmax(axis=-1) for part in self.parts(scores)], axis=-1)
        return places.astype(float) + self.firsts


def is_discrete(space: Any) -> bool:
    return isinstance(space, DISCRETE)


def parts_of(space: Any) -> dict[str, Any] | None:
    """The parts of a `Dict`, or of a `Tuple` under the keys "0", "1", ...; or else None."""
    if isinstance(space, spaces.Tuple):
        return {str(index): part for index, part in enumerate(space)}
    return dict(space.items()) if isinstance(space, spaces.Dict) else None


def keyed(space: Any, member: Any) -> Any:
    """A member or a batch, with dicts for the tuples that the space has."""
    if (parts := parts_of(space)) is None:
        return member
    if isinstance(member, tuple):
        member = dict(zip(parts, member, strict=False))
    if not isinstance(member, Mapping):
        return member
    return {key: keyed(parts.get(key), value) for key, value in member.items()}


def leaves_of(space: Any) -> dict[Keys, Any]:
    """The plain spaces within it, in its own order. One without numbers, as a text, is left out."""
    if (parts := parts_of(space)) is None:
        return {(): space} if isinstance(space, NUMERIC) else {}
    return {(key, *keys): leaf for key in parts for keys, leaf in leaves_of(parts[key]).items()}


def columns_of(space: Any) -> int:
    """How many columns a member takes, with one for each discrete coordinate."""
    return sum(math.prod(leaf.shape) for leaf in leaves_of(space).values())


def limits_of(space: Any) -> Array:
    """The lowest and the highest value of each column that `flatten` gives, as (2, columns)."""
    leaves = [Labels.of(leaf) or leaf for leaf in leaves_of(space).values()]
    return np.hstack([np.reshape([leaf.low, leaf.high], (2, -1)) for leaf in leaves]).astype(float)


def leaf_at(keys: Keys, member: Any) -> Array:
    """The array that these keys lead to, in one member or in a batch."""
    for key in keys:
        member = member[key if isinstance(member, Mapping) else int(key)]
    return np.asarray(member, float)


def flatten(space: Any, members: Any) -> Array:
    """Members as (..., columns), in the order of the leaves. Flat rows are let through."""
    if not isinstance(members := keyed(space, members), Mapping):
        return _flat(np.asarray(members, float), space)
    leaves = [(leaf_at(keys, members), leaf) for keys, leaf in leaves_of(space).items()]
    clearest = max(leaves, key=lambda pair: (math.prod(pair[1].shape), len(pair[1].shape)))
    leading = _flat(*clearest).shape[:-1]
    return np.concatenate([values.reshape(*leading, -1) for values, _ in leaves], axis=-1)


def _flat(values: Array, space: Any) -> Array:
    shape = space.shape
    if shape is None or values.shape[values.ndim - len(shape) :] != shape:
        return values
    if not shape and values.shape[1:][-1:] == (1,):  # A column of scalars is flat already.
        return values
    return values.reshape(*values.shape[: values.ndim - len(shape)], -1)


def unflatten(space: Any, rows: Array, order: Callable[[Any], Any] = parts_of) -> Any:
    """The inverse of `flatten`. `order` gives a space's parts in the order of the columns."""
    if (parts := order(space)) is None:
        return rows.reshape((*rows.shape[:-1], *space.shape)).copy()
    members, start = {}, 0
    for key, part in parts.items():
        if width := columns_of(part):
            members[key] = unflatten(part, rows[..., start : start + width], order)
        start += width
    return members if isinstance(space, spaces.Dict) else tuple(members.values())


def as_members(space: Any, rows: Array) -> Any:
    """Actions (..., columns) in the shape and type that the space's own members have."""
    return as_typed(space, unflatten(space, rows, _sorted_parts))


def each_member(space: Any, rows: Array) -> list[Any]:
    """A member for each row. Those of a plain space are converted at once, which is quicker."""
    if parts_of(space) is None:
        return list(as_members(space, rows))
    return [as_members(space, row) for row in rows]


def as_typed(space: Any, values: Any) -> Any:
    """An observation or a batch, with the containers and the types of the space."""
    if (parts := parts_of(space)) is None:
        is_whole = np.dtype(space.dtype).kind in "biu"
        return np.array(np.rint(values) if is_whole else values, space.dtype)[()]
    values = keyed(space, values)
    members = {key: as_typed(part, values[key]) for key, part in parts.items() if key in values}
    return members if isinstance(space, spaces.Dict) else tuple(members.values())


def as_row(member: Any) -> Array:
    """The inverse of `as_members`, for one action."""
    if isinstance(member, Mapping):
        member = tuple(member[key] for key in sorted(member))
    if isinstance(member, tuple):
        return np.concatenate(list(map(as_row, member)))
    return np.array(member).ravel()


def _sorted_parts(space: Any) -> dict[str, Any] | None:
    """An action's parts by sorted keys, as a log's dicts do not know their space's order."""
    return dict(sorted(space.items())) if isinstance(space, spaces.Dict) else parts_of(space)


def bounds_of(space: Any, name: str) -> tuple[Array, Array]:
    """The lows and highs of the columns of a `Box`, a discrete space, or a composite of such.

    A `Box` of integers, and labels beside amounts, count as amounts, which `as_members` rounds.
    """
    if type(space).__module__.startswith("gym."):
        raise TypeError(
            f"{name} is a {type(space).__name__} from the legacy `gym` package. Use "
            "gymnasium.spaces; the shimmy package converts whole environments."
        )
    if (labels := Labels.of(space)) is not None:
        return labels.low, labels.high
    if parts := _sorted_parts(space):
        low, high = np.hstack([bounds_of(part, name) for part in parts.values()])
        return low, high
    if not isinstance(space, spaces.Box) or not columns_of(space):
        raise TypeError(
            f"{name} is {space!r}. Pass a gymnasium.spaces.Box or a discrete space, or for an "
            "environment add an ActionWrapper that takes one."
        )
    low, high = (np.ravel(bound).astype(float) for bound in (space.low, space.high))
    if np.any(low >= high):
        raise InputError(f"{name} {space} has no width in a coordinate. Widen it or remove it.")
    return np.where(low < -UNBOUNDED, -np.inf, low), np.where(high > UNBOUNDED, np.inf, high)
