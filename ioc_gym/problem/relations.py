"""A relation between two points of a state, such as a hand and its goal."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence


@dataclasses.dataclass(frozen=True)
class Relation:
    """From the point in the columns `own` to that in `other`.

    Without `other`, the columns hold the offset itself. If it `wraps`, the two are angles. Where
    only one point can move along an axis, `levels` has its column and the other's fixed place.
    """

    own_name: str
    other_name: str
    own: tuple[int, ...]
    other: tuple[int, ...] = ()
    wraps: bool = False
    levels: tuple[tuple[int, float], ...] = ()

    @property
    def name(self) -> str:
        return f"{self.own_name}_from_{self.other_name}"

    @property
    def words(self) -> str:
        return f"bring {self.own_name} to {self.other_name}"

    def squared(self, names: Sequence[str]) -> str:
        """The square of the distance, as an expression in these names of the columns."""
        terms = [names[column] for column in self.own]
        if self.other:
            pairs = zip(terms, self.other, strict=True)
            terms = [f"{'wrap' * self.wraps}({term} - {names[column]})" for term, column in pairs]
        terms += [f"({names[column]} {-level:+.6g})" for column, level in self.levels]
        return " + ".join(f"{term}**2" for term in terms)
