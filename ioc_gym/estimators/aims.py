"""What a cost asks for, in words."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

from ioc_gym._runtime import Array

LEAST_SHARE, MOST_AIMS = 0.04, 6  # What falls short of these is left to the table of weights.


@dataclasses.dataclass(frozen=True)
class Sketch:
    """A quantity's values for the expert and for the rivals, and its `costs` along a `grid`."""

    name: str
    expert: Array
    rivals: Array
    grid: Array
    costs: Array


@dataclasses.dataclass(frozen=True)
class Aim:
    """One thing that a cost asks for. `share` is its part in what rivals pay."""

    words: str
    share: float
    sketch: Sketch | None = None


def leading(aims: Iterable[Aim], least: float = LEAST_SHARE) -> tuple[Aim, ...]:
    """The few with the largest shares, in that order."""
    ordered = sorted(aims, key=lambda aim: -aim.share)
    return tuple(aim for aim in ordered[:MOST_AIMS] if aim.share >= least)


def time_in_words(weight: float) -> str:
    """Of a cost that is paid at every step."""
    return "end the episode soon" if weight > 0 else "do not let the episode end"
